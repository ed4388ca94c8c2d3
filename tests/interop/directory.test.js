// The directory's pages in Chromium. The tests are one story: from a file, by a staged rule, to a group.
// The group is at a few lines that stand in for Okta.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { after, test } from 'node:test';
import { SECRET, registration, startOidc } from './oidc.js';
import { follow, go, inspect, press, says, shows, visit } from './pages.js';
import { listen } from './processes.js';
import { startSite } from './site.js';

const site = await startSite();
after(() => site.close());
const oidc = site.keep(await startOidc({ clients: [{ ...registration(site, 'corp'), client_id: 'doorward', client_secret: SECRET }] }));
for (const name of ['admin', 'marketer1']) oidc.accounts.set(name, { name, email: `${name}@example.com`, email_verified: true });

const staff = (role, division, count) => Array.from({ length: count }, (_, index) => [`${role}${index + 1}`, division]);
const PEOPLE = [['admin', 'IT'], ...staff('marketer', 'Marketing', 2), ...staff('seller', 'Sales', 8)];
const write = (people, more = '') => writeFileSync(site.file('people.csv'), [
  'id,email,name,manager,division',
  ...people.map(([name, division]) => `${name},${name}@example.com,Demo ${name},${name === 'admin' ? '' : 'admin'},${division}`),
  more,
].join('\n'));

const members = new Set();
const okta = await listen((request, response) => {
  const [, group, id] = request.url.match(/^\/api\/v1(\/groups\/\w+)?\/users\/?(\w*)/);
  if (id) members[request.method === 'PUT' ? 'add' : 'delete'](id);
  const names = group ? [...members] : PEOPLE.map(([name]) => name);
  response.end(JSON.stringify(names.map((name) => ({ id: name, profile: { email: `${name}@example.com` } }))));
});
after(() => okta.close());

await site.serve(`
[admin]
owner = "admin@example.com"

[providers.corp]
type = "oidc"
issuer = "${oidc.issuer}"
client_id = "doorward"
client_secret = "${SECRET}"

[routes.wiki]
host = "wiki.localhost"
upstream = "${site.upstream}"
policy = "campaigns"

[policies.campaigns]
rules = [{ action = "approve", all = [{ ruleset = "campaigners" }] }]

[sources.hr]
type = "file"
path = "people.csv"
every = false
dimensions = ["division"]

[rulesets.campaigners]
managed = true
grace = "7d"
rules = [{ name = "sellers", all = [{ attribute = "division/sales" }] }]

[resources.campaign-group]
type = "okta"
ruleset = "campaigners"
group = "00g1"
url = "http://127.0.0.1:${okta.address().port}"
token = "mock"
`);

const look = (heading, name) => inspect(admin, heading, { name: `directory-${name}`, looks: [['dark', 320], ['light', 1100]] });
const admin = await visit(site, site.own('admin/directory'), 'admin');

test('a source is synced with a button, and its bad row is shown', async () => {
  await says(admin, 'never run');
  write(PEOPLE, 'stray,row\n');
  await press(admin, 'Sync now');
  await says(admin, 'Line 13: it has 2 cells where the header has 5');
  await look('Directory', 'sources');
  await follow(admin, '11 active');
  await look('Directory', 'identities');
  await follow(admin, 'seller1@example.com');
  await look('Demo seller1', 'person');
});

test('a new rule starts staged, shows whom it would add, and admits them once it is active', async () => {
  const marketer = await visit(site, site.url('wiki'), 'marketer1');
  await shows(marketer, 'Access denied');
  await follow(admin, 'campaigners');
  await follow(admin, 'Its rules');
  await follow(admin, 'Edit');
  await press(admin, 'Add a rule');
  await admin.locator('[name=rule_name]').fill('marketers');
  await admin.locator('[name=row_operator]').selectOption('has the attribute');
  await admin.locator('[name=row_value]').fill('division/marketing');
  await press(admin, 'Preview the change');
  await says(admin, 'has never signed in');
  await look('Preview', 'preview');
  await press(admin, 'Save');
  await follow(admin, 'Its members');
  await says(admin, '2 added');
  await look('Members of campaigners', 'staged');

  await follow(admin, 'Its rules');
  await follow(admin, 'Edit');
  for (const button of ['Activate', 'Preview the change', 'Save']) await press(admin, button);
  await marketer.reload();
  await shows(marketer, 'The app');
});

test('a plan is shown and applied', async () => {
  await follow(admin, 'Directory');
  await follow(admin, 'Resources');
  await follow(admin, 'Plan');
  await look('Plan for campaign-group', 'plan');
  await press(admin, 'Apply');
  await says(admin, '10 added');
  assert.equal(members.size, 10);
  await look('Directory', 'resources');
});

test('a rename that a rule would miss and a large removal each wait for their button', async () => {
  await follow(admin, 'Sources');
  write(PEOPLE.map(([name, division]) => [name, division.replace('Marketing', 'Growth')]));
  await press(admin, 'Sync now');
  await says(admin, 'division/marketing');
  await look('Directory', 'held-rename');
  await go(admin, admin.getByRole('button', { name: 'Confirm' }));
  await follow(admin, 'Dimensions');
  await look('Directory', 'dimensions');
  await follow(admin, 'division');
  await says(admin, 'Everyone in it has moved to');
  await look('Directory', 'attributes');
  await follow(admin, 'Rulesets');
  await says(admin, '2 expiring');
  await look('Directory', 'rulesets');

  await follow(admin, 'Sources');
  write(PEOPLE.slice(0, 4));
  await press(admin, 'Sync now');
  await says(admin, 'It would remove 7 of 11');
  await look('Directory', 'held');
  await press(admin, 'Confirm this sync');
  await says(admin, '7 removed; 4 active');
});
