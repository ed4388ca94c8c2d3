// A stranger begins a sign-in, and someone else's Chromium finishes it at a real OpenID provider.
import assert from 'node:assert/strict';
import { after, beforeEach, test } from 'node:test';
import { SECRET, registration, startOidc } from './oidc.js';
import { admitted, asksWho, enter, follow, inspect, shows, visit } from './pages.js';
import { startSite } from './site.js';

const site = await startSite();
after(() => site.close());
beforeEach(() => site.reset());
const client = { ...registration(site, 'corp'), client_id: 'doorward', client_secret: SECRET };
const { issuer, provider } = site.keep(await startOidc({ clients: [client] }));
await site.serve(`
[providers.corp]
type = "oidc"
issuer = "${issuer}"
client_id = "doorward"
client_secret = "${SECRET}"

[routes]
wiki = { host = "wiki.localhost", upstream = "${site.upstream}", policy = "staff" }

[policies.staff]
rules = [{ name = "colleagues", action = "approve", all = [{ claim = "email", email_domain = "example.com" }] }]
`);

const WIKI = site.url('wiki');
const userOf = async (page) => (await admitted(site, page))['x-forwarded-user'];

/** Stops at the provider's form. `link` is the address that doorward sent the browser to. */
async function beginSignIn(responseMode) {
  const stranger = await site.newPage();
  const [request] = await Promise.all([stranger.waitForRequest(`${issuer}/auth?*`), stranger.goto(WIKI)]);
  await asksWho(stranger);
  const link = new URL(request.url());
  link.searchParams.set('response_mode', responseMode);
  return { stranger, link: link.href };
}

/** Opens the link as the engineer. `answer` has the code and state that the provider issued. */
async function followLink(link, isSignedIn) {
  const victim = isSignedIn ? await visit(site, WIKI, 'engineer') : await site.newPage();
  if (isSignedIn) assert.equal(await userOf(victim), 'engineer');
  const issued = new Promise((resolve) => provider.once('authorization.success', (_context, answer) => resolve(answer)));
  await victim.goto(link, { waitUntil: 'commit' });
  if (!isSignedIn) await enter(victim, 'engineer');
  await victim.waitForURL((url) => url.protocol === 'https:');
  return { victim, answer: await issued };
}

/** Every address that the browser's back button can show. */
async function historyOf(page) {
  const devtools = await page.context().newCDPSession(page);
  return (await devtools.send('Page.getNavigationHistory')).entries.map(({ url }) => url);
}

async function assertSignedOut(page) {
  site.take();
  await page.goto(WIKI);
  await asksWho(page);
  assert.deepEqual(site.take(), []);
}

test('the link signs in the browser that asked for it', async () => {
  const { stranger, link } = await beginSignIn('query');
  await stranger.goto(link);
  await enter(stranger, 'seller');
  assert.equal(await userOf(stranger), 'seller');
});

for (const isSignedIn of [false, true]) {
  const whose = `a browser that is signed ${isSignedIn ? 'in' : 'out'}`;

  for (const responseMode of ['query', 'fragment']) {
    test(`a borrowed callback by ${responseMode} leaves no code in the address or history of ${whose}`, async () => {
      const { stranger, link } = await beginSignIn(responseMode);
      const { victim, answer } = await followLink(link, isSignedIn);
      const shown = await victim.evaluate(() => location.href);
      const addresses = [shown, await victim.evaluate(() => document.referrer), ...await historyOf(victim)];
      assert.deepEqual(addresses.filter((address) => address.includes(answer.code)), []);

      await stranger.goto(shown);
      await assertSignedOut(stranger);
    });
  }

  test(`a code that ${whose} has brought is of no use to the stranger`, async () => {
    const { stranger, link } = await beginSignIn('query');
    const { answer } = await followLink(link, isSignedIn);
    await stranger.goto(site.own(`oidc/corp/callback?${new URLSearchParams({ ...answer, iss: issuer })}`));
    await assertSignedOut(stranger);
  });
}

test('the page after a borrowed callback is accessible, and its link signs the user in as themselves', async () => {
  const { victim } = await followLink((await beginSignIn('query')).link, false);
  assert.equal(victim.url(), site.own('sign-in/other-browser#'));
  await inspect(victim, 'Sign-in failed', { name: 'other-browser' });
  await follow(victim, 'Sign in again');
  await shows(victim, 'The app');
  assert.deepEqual([victim.url(), await userOf(victim)], [WIKI, 'engineer']);
});
