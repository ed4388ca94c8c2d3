// The approval workflow and the console, in Chromium, with a real OpenID provider and a real mail server.
// The tests are one story: each goes on from where the last one ended.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { startMail } from './mail.js';
import { SECRET, registration, startOidc } from './oidc.js';
import { follow, inspect, press, says, shows, visit } from './pages.js';
import { until } from './processes.js';
import { startSite } from './site.js';

const configuration = ({ issuer, upstream, mailPort }) => `
[admin]
owner = "admin@example.com"

[notify.email]
host = "127.0.0.1"
port = ${mailPort}
from = "doorward@example.com"

[providers.corp]
type = "oidc"
title = "Example Corp"
issuer = "${issuer}"
client_id = "doorward"
client_secret = "${SECRET}"
scopes = ["openid", "email", "profile", "groups"]
roles = { managed = true, fallback = "viewer", rules = [{ role = "auditor", all = [{ claim = "groups", equals = "audit" }] }] }
tenants = { managed = true, claim = "org" }
profile = { managed = true, name = "name" }

[routes]
wiki = { host = "wiki.localhost", upstream = "${upstream}", policy = "staff" }
tracker = { host = "tracker.localhost", upstream = "${upstream}", policy = "staff" }
metrics = { host = "metrics.localhost", upstream = "${upstream}", policy = "operations" }

[policies.staff]
otherwise = "require_approval"
approval = { approvers = "leads", ask_reason = true, grant_for = "30d" }
rules = [
  { name = "no-leavers", action = "reject", all = [{ claim = "email", in_list = "leavers" }] },
  { name = "colleagues", action = "approve", all = [{ claim = "email", email_domain = "example.com" }] },
]

[policies.operations]
managed = true
rules = [{ name = "engineers", action = "approve", all = [{ claim = "groups", equals = "engineering" }] }]

[rulesets.leads]
managed = true
rules = [{ name = "team-leads", all = [{ claim = "groups", equals = "leads" }] }]

[lists]
leavers = { managed = true, type = "email", values = ["former@example.com", "retired@example.com"] }

[roles.auditor]
managed = true
description = "Reads the trail and changes nothing"
permissions = ["audit.read", "users.read"]
`;

const ACCOUNTS = [
  ['admin', 'Demo Administrator', 'example.com', ['it']],
  ['lead', 'Demo Team Lead', 'example.com', ['leads']],
  ['engineer', 'Demo Engineer', 'example.com', ['engineering', 'on-call']],
  ['seller', 'Demo Seller', 'example.com', ['sales']],
  ['partner', 'Demo Partner', 'partner.example', ['integrations']],
  ['contractor', 'Demo Contractor', 'agency.example', ['design', 'front-end']],
  ['visitor', 'Demo Visitor', 'vendor.example', []],
];

const site = await startSite();
after(() => site.close());
const mail = site.keep(await startMail(site.file('mail')));
const oidc = site.keep(await startOidc({ clients: [{ ...registration(site, 'corp'), client_id: 'doorward', client_secret: SECRET }] }));
for (const [username, name, org, groups] of ACCOUNTS) {
  oidc.accounts.set(username, { name, org, groups, email: `${username}@${org}`, email_verified: true });
}
await site.serve(configuration({ issuer: oidc.issuer, upstream: site.upstream, mailPort: mail.port }));

// There are many pages, so each scheme is seen at one width.
const look = (page, heading, name) => inspect(page, heading, { name, looks: [['dark', 320], ['light', 1100]] });
const open = (page, path = '') => page.goto(site.own(`admin${path}`));
const row = (page, text) => page.getByRole('row').filter({ hasText: text });
const status = async (page, app) => (await page.goto(site.url(app))).status();

async function signedIn(username, url, heading, options) {
  const page = await visit(site, url, username, options);
  await shows(page, heading);
  return page;
}

async function ask(page, reason) {
  await page.getByLabel('Why do you need access?').fill(reason);
  await press(page, 'Request access');
  await shows(page, 'Approval pending');
}

/** What a preview lists, as "gains USER ROUTE". */
async function changes(page) {
  await shows(page, 'Preview');
  const rows = await page.locator('tbody tr').all();
  const lines = rows.map(async (each) => (await each.locator('td').allTextContents()).slice(0, 3).join(' '));
  return (await Promise.all(lines)).sort();
}

async function save(page, version) {
  await press(page, 'Save');
  await says(page, `Saved as version ${version}`);
}

const REASON = 'I am writing the integration guide, and need the API pages.';
const NOTE = 'Welcome. Ask again if a week is not enough.';
const admin = await signedIn('admin', site.own('admin'), 'Waiting for approval');
const lead = await signedIn('lead', site.own('admin'), 'Waiting for approval');
const engineer = await signedIn('engineer', site.url('wiki'), 'The app');
const seller = await signedIn('seller', site.url('wiki'), 'The app');
const partner = await signedIn('partner', site.url('wiki', '/guide?x=1'), 'Approval needed');
const contractor = await signedIn('contractor', site.url('tracker'), 'Approval needed');
const visitor = await signedIn('visitor', site.url('wiki'), 'Approval needed');

test('a held user is asked for a reason, and nothing is queued until they give one', async () => {
  await look(partner, 'Approval needed', 'reason-form');
  await open(admin);
  await says(admin, 'Nobody is waiting.');
  await look(admin, 'Waiting for approval', 'queue-empty');

  await ask(partner, REASON);
  await ask(contractor, 'The redesign starts on Monday, and its tickets are here.');
  await ask(visitor, 'To read the runbook before our support call.');
  await look(partner, 'Approval pending', 'waiting');
  await open(admin);
  assert.deepEqual(await admin.locator('article h2').allInnerTexts(), ['Demo Partner', 'Demo Contractor', 'Demo Visitor']);
  await look(admin, 'Waiting for approval', 'queue-full');
});

test('the approver is mailed a link, which opens the request and decides nothing', async () => {
  const { text, links } = await mail.letter('lead@example.com', /requested by partner@partner\.example/);
  assert.ok(text.includes(REASON), text);
  assert.equal(links.length, 1, text);
  await lead.goto(links[0]);
  await says(lead, REASON);
  await says(lead, 'tracker.localhost');
  assert.equal((await site.command('requests', 'list')).length, 3);
  await look(lead, 'Request', 'request');
});

test('approved for a shorter term, the waiting page moves on by itself, and the result is mailed', async () => {
  await lead.getByLabel('Grant for').selectOption(`${7 * 86_400}s`);
  await lead.getByLabel('Note to them').fill(NOTE);
  await press(lead, 'Approve');
  await says(lead, 'Approved the request of partner@partner.example.');
  await shows(partner, 'The app');
  assert.equal(partner.url(), site.url('wiki', '/guide?x=1'));

  const { text, links } = await mail.letter('partner@partner.example', /is approved/);
  assert.ok(text.includes(NOTE), text);
  assert.deepEqual(links.map((link) => new URL(link).href), [site.url('wiki')]);
  await follow(lead, 'Grants');
  const times = await row(lead, 'partner@').locator('time').evaluateAll((all) => all.map((time) => Date.parse(time.dateTime)));
  assert.equal(Math.round((times[1] - times[0]) / 3_600_000), 7 * 24);
});

test('a rejected user is told so, with the note, on the waiting page and by mail', async () => {
  await open(lead);
  const card = lead.getByRole('article').filter({ hasText: 'Demo Visitor' });
  await card.getByLabel('Note to them').fill('We will send you the runbook.');
  await press(lead, 'Reject', card);
  await says(visitor, 'We will send you the runbook.');
  await says(visitor, 'You can ask again from');
  await mail.letter('visitor@vendor.example', /was declined/);
  await look(visitor, 'Access denied', 'rejected');
});

test('the pages on requests, grants and people are accessible', async () => {
  for (const [path, heading, text] of [
    ['/requests', 'All requests', 'visitor@vendor.example'],
    ['/grants', 'Grants in force', 'partner@partner.example'],
    ['/tenants', 'Tenants', 'partner.example'],
    ['/users', 'Users', 'Demo Engineer'],
  ]) {
    await open(admin, path);
    await says(admin, text);
    await look(admin, heading, path.slice(1));
  }
  await follow(admin, 'partner@partner.example');
  await admin.getByText('Claims, as the provider').click();
  await look(admin, 'Demo Partner', 'user');

  await open(admin, '/why');
  await admin.getByLabel("User's address").fill('contractor@agency.example');
  await admin.locator('[name=route]').selectOption('wiki');
  await press(admin, 'Explain');
  await shows(admin, 'require approval by the catch-all of the policy staff');
  await look(admin, 'Why?', 'why');

  const page = await partner.context().newPage();
  await page.goto(site.url('wiki', '/.doorward/me'));
  await says(page, NOTE);
  await look(page, 'Your account', 'me');
});

test('an approver has only the queue and the grants, and anyone else gets 403', async () => {
  await open(lead);
  assert.deepEqual(await lead.getByRole('navigation', { name: 'Console' }).getByRole('link').allTextContents(), ['Queue 1', 'Grants']);
  assert.equal((await open(lead, '/audit')).status(), 403);
  assert.equal((await open(seller)).status(), 403);
  await look(seller, 'Access denied', 'forbidden');
});

/** Opens a WebSocket from the app's page, as `window.socket`, and sees a message come back. */
async function connect(page) {
  const echo = await page.evaluate(() => new Promise((resolve, reject) => {
    const socket = window.socket = new WebSocket(`wss://${location.host}/live`);
    socket.onopen = () => socket.send('hello');
    socket.onmessage = ({ data }) => resolve(data);
    socket.onerror = () => reject(new Error('the WebSocket did not open'));
  }));
  assert.equal(echo, 'hello');
}
const closes = (page) => until(() => page.evaluate(() => window.socket.readyState === WebSocket.CLOSED), () => 'the WebSocket stays open');

test("revoking a grant closes that user's WebSocket and no other, and puts them back on hold", async () => {
  await connect(engineer);
  await connect(partner);
  const { url, headers } = site.take().at(-1);
  assert.deepEqual([url, headers['x-forwarded-email'], headers.cookie], ['/live', 'partner@partner.example', undefined]);

  await open(lead, '/grants');
  await press(lead, 'Revoke', row(lead, 'partner@'));
  await says(lead, 'Revoked the grant of partner@partner.example');
  await closes(partner);
  await until(() => site.sockets.size === 1, () => `the app has ${site.sockets.size} WebSockets`);
  assert.equal(await engineer.evaluate(() => window.socket.readyState === WebSocket.OPEN), true);
  await partner.reload();
  await shows(partner, 'Approval needed');
});

test('with scripts off, rules are edited and added, previewed and saved, and take effect', async () => {
  assert.deepEqual([await status(engineer, 'metrics'), await status(seller, 'metrics')], [200, 403]);
  await connect(engineer);
  const page = await signedIn('admin', site.own('admin/rules'), 'Policies', { javaScriptEnabled: false });
  await follow(page, 'operations');
  await follow(page, 'Edit');
  await press(page, 'Edit');
  await page.getByLabel('Name', { exact: true }).fill('leads');
  await page.getByRole('group', { name: 'Condition 1' }).getByLabel('Value', { exact: true }).fill('leads');
  await press(page, 'Done');

  await press(page, 'Add a rule');
  await page.getByLabel('Name', { exact: true }).fill('sales-and-support');
  await page.locator('[name=gives]').selectOption('approve');
  await page.getByLabel('Claim', { exact: true }).fill('groups');
  await page.locator('[name=row_operator]').selectOption('is one of');
  await page.getByLabel('Value', { exact: true }).fill('sales, support');
  await press(page, 'Done');
  await press(page, 'Preview the change');
  assert.deepEqual(await changes(page), ['gains lead@example.com metrics', 'gains seller@example.com metrics', 'loses engineer@example.com metrics']);
  assert.equal(await status(seller, 'metrics'), 403);

  await save(page, 1);
  await closes(engineer);
  assert.deepEqual([await status(engineer, 'metrics'), await status(seller, 'metrics')], [403, 200]);
});

test('an old version is previewed and restored, and an edit begun before that is refused as stale', async () => {
  const late = await admin.context().newPage();
  await open(late, '/rules/policies/operations/edit');
  await press(late, 'Switch off', late.getByRole('group', { name: 'Rule 1' }));
  await press(late, 'Preview the change');

  await open(admin, '/rules/policies/operations');
  await follow(admin, 'Version 0');
  await look(admin, 'Policy operations', 'part-old-version');
  await follow(admin, 'Restore this version');
  assert.deepEqual(await changes(admin), ['gains engineer@example.com metrics', 'loses lead@example.com metrics', 'loses seller@example.com metrics']);
  await admin.getByText('What will be saved').click();
  await look(admin, 'Preview', 'preview');
  await save(admin, 2);

  await press(late, 'Save');
  await says(late, 'Your edit is kept below, and is not saved.');
  await says(late, 'switched off');
  assert.deepEqual([await status(engineer, 'metrics'), await status(seller, 'metrics')], [200, 403]);
  await look(late, 'Edit: Policy operations', 'editor-stale');
});

test('a faulty rule stays open, with what was typed', async () => {
  await open(admin, '/rules/policies/operations/edit');
  await press(admin, 'Edit');
  await look(admin, 'Edit: Policy operations', 'editor-open-rule');
  const condition = admin.getByRole('group', { name: 'Condition 1' });
  await condition.locator('[name=row_operator]').selectOption('matches');
  await condition.getByLabel('Value', { exact: true }).fill('eng(');
  await press(admin, 'Done');
  await admin.getByRole('alert').waitFor();
  assert.equal(await condition.getByLabel('Value', { exact: true }).inputValue(), 'eng(');
  await look(admin, 'Edit: Policy operations', 'editor-fault');
});

test('a list is replaced from a spreadsheet', async () => {
  await open(admin, '/rules/lists/leavers/edit');
  const buffer = Buffer.from('Team;Work e-mail\r\nSales;seller@example.com\r\nSupport;former@example.com\r\n');
  await admin.getByLabel('from a file').setInputFiles({ name: 'leavers.csv', mimeType: 'text/csv', buffer });
  await admin.getByLabel('Its column').fill('Work e-mail');
  await press(admin, 'Preview the change');
  assert.deepEqual(await changes(admin), ['loses seller@example.com tracker', 'loses seller@example.com wiki']);
  await save(admin, 1);
  assert.equal(await status(seller, 'wiki'), 403);
});

test('the list of rules is accessible, and a policy from the file is read-only', async () => {
  await open(admin, '/rules');
  await look(admin, 'Policies', 'rules');
  await follow(admin, 'staff');
  assert.equal(await admin.getByRole('link', { name: 'Edit' }).count(), 0);
  await look(admin, 'Policy staff', 'part-read-only');
});

for (const [kind, name, title] of [
  ['policies', 'operations', 'Policy'],
  ['rulesets', 'leads', 'Ruleset'],
  ['lists', 'leavers', 'List'],
  ['roles', 'auditor', 'Role'],
  ['role-mappings', 'corp', 'Role mapping of'],
  ['tenant-mappings', 'corp', 'Tenant mapping of'],
  ['profiles', 'corp', 'Profile mapping of'],
]) {
  test(`${kind} have an accessible page and editor, whose form changes nothing by itself`, async () => {
    await open(admin, `/rules/${kind}/${name}`);
    await look(admin, `${title} ${name}`, `part-${kind}`);
    await follow(admin, 'Edit');
    await look(admin, `Edit: ${title} ${name}`, `editor-${kind}`);
    await press(admin, 'Preview the change');
    assert.deepEqual(await changes(admin), []);
  });
}

test('the audit trail has the story, and can be filtered', async () => {
  await open(admin, '/audit');
  await look(admin, 'Audit trail', 'audit');
  await admin.locator('[name=user]').fill('partner@partner.example');
  await press(admin, 'Filter');
  const events = await admin.locator('[data-label=Event] .pill').allTextContents();
  assert.deepEqual(events.filter((event) => /request|approv|revok/.test(event)), ['grant revoked', 'approved', 'requested']);
});

test('several requests are approved at once', async () => {
  await ask(partner, 'One chapter is left.');
  await open(lead);
  for (const box of await lead.getByRole('checkbox').all()) await box.check();
  await press(lead, 'Approve ticked');
  await says(lead, 'Approved 2 requests.');
  await says(lead, 'Nobody is waiting.');
  await Promise.all([shows(partner, 'The app'), shows(contractor, 'The app')]);
});
