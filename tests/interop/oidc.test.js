// OpenID Connect in Chromium, through oidc-provider, beside the SAML providers. Also `doctor`, against them all.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { after, beforeEach, test } from 'node:test';
import { setFederation } from './federation.js';
import { SECRET } from './oidc.js';
import { admitted, asksWho, enter, inspect, outstay, shows, signOut, visit } from './pages.js';
import { until } from './processes.js';

const { site, oidc, guardedBy } = await setFederation();
const refreshTokens = [];
oidc.provider.on('grant.success', ({ oidc: { params } }) => params.refresh_token && refreshTokens.push(params.refresh_token));
after(() => site.close());
beforeEach(async () => {
  await site.reset();
  refreshTokens.length = 0;
});

const choose = (page, name) => page.getByRole('link', { name }).click();

/** Reloads the app until its headers pass `check`. */
function reloadUntil(page, check) {
  return until(async () => await page.reload() && check(await admitted(site, page)), site.log);
}

for (const [name, proof] of [['corp', 'a secret'], ['rsa', 'an RSA key'], ['p256', 'a P-256 key'], ['public', 'no credentials']]) {
  test(`a client with ${proof} signs in and refreshes`, async () => {
    const page = await visit(site, guardedBy(name), 'engineer');
    const headers = await admitted(site, page);
    assert.deepEqual([headers['x-doorward-provider'], headers['x-forwarded-email']], [name, 'engineer@example.com']);
    await reloadUntil(page, () => refreshTokens.length > 0);
    assert.doesNotMatch(site.log(), /recheck failed/);
  });
}

test('the chooser offers both protocols, and remembers the last choice', async () => {
  const page = await site.newPage();
  const offered = () => page.getByRole('listitem').allTextContents();
  await page.goto(site.url('wiki'));
  assert.deepEqual((await offered()).sort(), ['Campus', 'Example Corp']);
  for (const [title, username, user, other] of [['Campus', 'researcher', 'campus:researcher', 'Example Corp'], ['Example Corp', 'engineer', 'engineer', 'Campus']]) {
    await choose(page, title);
    await enter(page, username);
    assert.equal((await admitted(site, page))['x-forwarded-user'], user);
    await signOut(page);
    await page.goto(site.url('wiki'));
    assert.deepEqual(await offered(), [`${title}Last used`, other]);
  }
  await inspect(page, 'Sign in');
});

test('recheck picks up changed groups, with refresh tokens that rotate', async () => {
  const page = await visit(site, guardedBy('corp'), 'mover');
  assert.equal((await admitted(site, page))['x-forwarded-groups'], 'engineering');
  for (const group of ['support', 'research']) {
    oidc.accounts.get('mover').groups = [group];
    await reloadUntil(page, (headers) => headers['x-forwarded-groups'] === group);
  }
  oidc.accounts.get('mover').groups = ['sales'];
  await until(async () => (await page.reload()).status() === 403, site.log);
  await shows(page, 'Access denied');
  assert.ok(refreshTokens.length >= 3);
  assert.equal(new Set(refreshTokens).size, refreshTokens.length);
});

for (const name of ['corp', 'public']) {
  test(`signing out here signs out at the provider: ${name}`, async () => {
    const page = await visit(site, guardedBy(name), 'engineer');
    await admitted(site, page);
    await signOut(page);
    await page.goto(guardedBy(name));
    await asksWho(page);
    assert.doesNotMatch(site.log(), /WARN|ERROR/);
  });
}

test('signing out from a host that was never visited starts no sign-in', async () => {
  const page = await visit(site, guardedBy('corp'), 'engineer');
  await admitted(site, page);
  await signOut(page, site.url('wiki'));
});

test("a back-channel logout ends that browser's session, and no other", async () => {
  const pages = [];
  for (let count = 0; count < 2; count += 1) {
    pages.push(await visit(site, guardedBy('corp'), 'engineer'));
    await admitted(site, pages.at(-1));
  }
  const [leaving, staying] = pages;
  await leaving.goto(`${oidc.issuer}/session/end`, { waitUntil: 'commit' });
  await shows(leaving, 'Signed out at the provider');
  await site.logged(/signed out by the provider/);
  await leaving.goto(guardedBy('corp'));
  await asksWho(leaving);
  assert.equal((await staying.reload()).request().redirectedFrom(), null);
  await admitted(site, staying);
});

test('past max_age, the provider asks again although it remembers the user', async () => {
  const page = await site.newPage();
  await page.goto(site.url('wiki', '/recent'));
  await choose(page, 'Example Corp');
  await enter(page, 'engineer');
  await admitted(site, page);
  await outstay(page);
  assert.ok(page.url().startsWith(oidc.issuer), site.log());
  await enter(page, 'engineer');
  await admitted(site, page);
  assert.equal(page.url(), site.url('wiki', '/recent'));
});

test('a provider that does not heed acr leads to a page, and signing in again steps up', async () => {
  const page = await visit(site, guardedBy('corp'), 'engineer');
  await admitted(site, page);
  // To oidc-provider, `acr_values` is a wish, for which it interrupts no session.
  await page.goto(site.url('wiki', '/strong'));
  await inspect(page, 'A stronger sign-in is needed');
  assert.deepEqual(site.take(), []);
  await choose(page, 'Sign in again');
  await enter(page, 'engineer');
  await admitted(site, page);
  assert.equal(page.url(), site.url('wiki', '/strong'));

  // A refresh is no new sign-in, and no weaker one.
  refreshTokens.length = 0;
  await reloadUntil(page, () => refreshTokens.length > 1);
});

const complaints = ({ checks }) => checks.flatMap(({ subject, findings }) => (
  findings.filter(({ level }) => level !== 'ok').map(({ level, message }) => `${subject}: ${level}: ${message}`)
));

test('doctor finds nothing wrong', async () => {
  const report = await site.command('doctor');
  assert.deepEqual([report.healthy, complaints(report)], [true, []]);
});

test('doctor names a wrong client secret', async () => {
  const wrong = site.file('wrong.toml');
  writeFileSync(wrong, readFileSync(site.file('doorward.toml'), 'utf8').replace(SECRET, 'mistyped'));
  const { code, stdout } = await site.command('doctor', '--config', wrong).catch((error) => error);
  const report = JSON.parse(stdout);
  assert.deepEqual([code, report.healthy], [1, false]);
  assert.match(complaints(report).join('\n'), /^provider corp: error: .*invalid_client.*`client_secret`.*$/);
});
