// All three outcomes, in Chromium, through a real OpenID provider.
import assert from 'node:assert/strict';
import { after, beforeEach, test } from 'node:test';
import { SECRET, registration, startOidc } from './oidc.js';
import { enter, inspect, shows, visit } from './pages.js';
import { freePort } from './processes.js';
import { startSite } from './site.js';

const configuration = ({ issuer, upstream, closedPort, keepFragment, more }) => `
${more}
[session]
keep_fragment = ${keepFragment}

[providers.corp]
type = "oidc"
title = "Example Corp"
issuer = "${issuer}"
client_id = "doorward"
client_secret = "${SECRET}"
scopes = ["openid", "email", "profile", "groups"]
roles.rules = [{ role = "viewer", all = [{ claim = "sub", not_equals = "newcomer" }] }]

[providers.down]
type = "oidc"
title = "Partner accounts"
issuer = "http://127.0.0.1:${closedPort}"
client_id = "doorward"
client_secret = "unused"

[routes]
wiki = { host = "wiki.localhost", upstream = "${upstream}", policy = "staff", providers = ["corp"] }
app = { host = "app.localhost", upstream = "${upstream}", policy = "staff" }
broken = { host = "app.localhost", path = "/broken", upstream = "http://127.0.0.1:${closedPort}", public = true }

[policies.staff]
otherwise = "require_approval"
rules = [
  { name = "no-sales", action = "reject", all = [{ claim = "groups", equals = "sales" }] },
  { name = "colleagues", action = "approve", all = [{ claim = "email", email_domain = "example.com" }] },
]
`;

async function startScenario({ keepFragment = false, more = '' } = {}) {
  const site = await startSite();
  const client = { ...registration(site, 'corp'), client_id: 'doorward', client_secret: SECRET };
  client.redirect_uris.push(site.url('auth', '/oauth2/callback'));
  const { issuer } = site.keep(await startOidc({ clients: [client] }));
  await site.serve(configuration({ issuer, upstream: site.upstream, closedPort: await freePort(), keepFragment, more }));
  return site;
}

const site = await startScenario();
after(() => site.close());
beforeEach(() => site.reset());

test('an approved user lands on the URL asked for, and a second host needs no sign-in', async () => {
  const asked = site.url('wiki', '/a%2Fb?x=1&y=%C3%A9');
  const page = await visit(site, asked, 'accented');
  await shows(page, 'The app');
  assert.equal(page.url(), asked);
  assert.equal(await page.evaluate(() => performance.getEntriesByType('navigation')[0].nextHopProtocol), 'h2');
  const [{ url, headers }] = site.take();
  assert.equal(url, '/a%2Fb?x=1&y=%C3%A9');
  assert.equal(decodeURIComponent(headers['x-doorward-name']), 'Tést 試験');
  assert.deepEqual(headers['x-forwarded-groups'].split(',').map(decodeURIComponent), ['équipe-研发', 'Research, Europe']);
  assert.equal(headers.cookie, undefined);

  await page.goto(site.url('app'));
  await shows(page, 'The app');
  await page.goto(site.url('app', '/.doorward/me'));
  await inspect(page, 'Your account');
});

test('a rejected user is denied, and can switch account', async () => {
  const page = await visit(site, site.url('wiki'), 'seller');
  await inspect(page, 'Access denied');
  assert.match(await page.locator('main').innerText(), /seller@example\.com/);
  assert.deepEqual(site.take(), []);

  await page.getByRole('link', { name: 'Switch account' }).click();
  await enter(page, 'engineer');
  await shows(page, 'The app');
  assert.equal(site.take()[0].headers['x-forwarded-email'], 'engineer@example.com');
});

test('a user with no role is told that access is unavailable', async () => {
  await inspect(await visit(site, site.url('wiki'), 'newcomer'), 'Access unavailable');
  assert.deepEqual(site.take(), []);
});

for (const [username, javaScriptEnabled] of [['partner', true], ['visitor', false]]) {
  test(`a held user waits, and the page moves on by itself, with scripts ${javaScriptEnabled ? 'on' : 'off'}`, async () => {
    const page = await visit(site, site.url('wiki', '/page?x=1'), username, { javaScriptEnabled });
    await shows(page, 'Approval pending');
    await page.reload();
    if (javaScriptEnabled) await inspect(page, 'Approval pending');
    const [request, ...others] = await site.command('requests', 'list');
    assert.deepEqual([request.email, others, site.take()], [`${username}@partner.example`, [], []]);

    await site.command('requests', 'approve', request.id);
    await shows(page, 'The app');
    assert.deepEqual(site.take().map(({ url }) => url), ['/page?x=1']);
  });
}

test('signing out ends the session, and a form sent afterwards is not lost', async () => {
  const page = await visit(site, site.url('wiki'), 'engineer');
  await shows(page, 'The app');
  const other = await page.context().newPage();
  await other.goto(site.url('wiki', '/.doorward/logout'));
  await inspect(other, 'Sign out?');
  await other.getByRole('button', { name: 'Sign out' }).click();
  await inspect(other, 'You are signed out');

  site.take();
  await page.getByRole('button', { name: 'Save' }).click();
  await inspect(page, 'Sign-in needed');
  const [newTab] = await Promise.all([page.context().waitForEvent('page'), page.getByRole('link', { name: 'Sign in' }).click()]);
  await enter(newTab, 'engineer');
  await shows(newTab, 'Your account');
  assert.deepEqual(site.take(), []);
  await page.reload();
  await shows(page, 'The app');
  assert.deepEqual(site.take().map(({ method }) => method), ['POST']);
});

test('a provider and an app that are down each have a page', async () => {
  const page = await site.newPage();
  await page.goto(site.url('app'));
  await inspect(page, 'Sign in');
  await page.getByRole('link', { name: 'Partner accounts' }).click();
  await inspect(page, 'Sign-in is unavailable');
  assert.equal((await page.goto(site.url('app', '/broken'))).status(), 502);
  await inspect(page, 'The app is not answering');
});

test('keep_fragment carries the fragment through a sign-in, which still works with scripts off', async (context) => {
  const keeping = await startScenario({ keepFragment: true });
  context.after(() => keeping.close());
  for (const [javaScriptEnabled, lands] of [[true, '/doc?x=1#part%20two'], [false, '/doc?x=1']]) {
    const page = await visit(keeping, keeping.url('wiki', '/doc?x=1#part%20two'), 'engineer', { javaScriptEnabled });
    await shows(page, 'The app');
    assert.equal(page.url(), keeping.url('wiki', lands));
  }
});

test("someone who waits at oauth2-proxy's sign_in goes on to the app, and is not signed out", async (context) => {
  const migrated = await startScenario({ more: '[oauth2_proxy]\nprovider = "corp"' });
  context.after(() => migrated.close());
  for (const [username, javaScriptEnabled] of [['partner', true], ['visitor', false]]) {
    const page = await visit(migrated, migrated.url('wiki', '/oauth2/start'), username, { javaScriptEnabled });
    await shows(page, 'Approval pending');
    await page.goto(migrated.url('wiki', '/oauth2/sign_in?rd=%2Fpage%3Fx%3D1%26y%3D2'));
    await shows(page, 'Approval pending');
    const [request] = await migrated.command('requests', 'list');
    await migrated.command('requests', 'approve', request.id);
    await shows(page, 'The app');
    assert.equal(page.url(), migrated.url('wiki', '/page?x=1&y=2'));
  }
});
