// Blocking and unblocking from the console, in Chromium, with a real OpenID provider.
import assert from 'node:assert/strict';
import { after, beforeEach, test } from 'node:test';
import { SECRET, registration, startOidc } from './oidc.js';
import { follow, inspect, press, says, shows, visit } from './pages.js';
import { until } from './processes.js';
import { startSite } from './site.js';

const site = await startSite();
after(() => site.close());
beforeEach(() => site.reset());
const client = { ...registration(site, 'corp'), client_id: 'doorward', client_secret: SECRET };
const { issuer } = site.keep(await startOidc({ clients: [client] }));
await site.serve(`
[admin]
owner = "mover@example.com"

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

const row = (page, text) => page.getByRole('row').filter({ hasText: text });

async function signedIn(username, heading = 'The app') {
  const page = await visit(site, site.url('wiki'), username);
  await shows(page, heading);
  return page;
}

async function openConsole(tab, options) {
  const page = await visit(site, site.own('admin'), 'mover', options);
  await shows(page, 'Waiting for approval');
  await follow(page, tab);
  return page;
}

async function reloadsTo(page, heading) {
  await page.reload();
  await shows(page, heading);
}

const socketIsOpen = (page) => page.evaluate(() => window.socket.readyState === WebSocket.OPEN);

async function connect(page) {
  await page.evaluate(() => {
    window.socket = new WebSocket(`wss://${location.host}/live`);
  });
  await until(() => socketIsOpen(page), () => 'the WebSocket did not open');
}

async function block(page, address, { term = 'Until lifted', reason = '' } = {}) {
  await page.getByLabel('Address').fill(address);
  await page.locator('[name=for]').selectOption(term);
  await page.getByLabel('Reason').fill(reason);
  await press(page, 'Block');
}

test('the Blocks page shuts out a user and a newcomer, and nobody else, until it lets them in again', async () => {
  const engineer = await signedIn('engineer');
  const seller = await signedIn('seller');
  await Promise.all([connect(engineer), connect(seller)]);
  const admin = await openConsole('Blocks');
  await says(admin, 'Nobody is blocked.');
  await inspect(admin, 'Blocks', { name: 'blocks-empty' });

  await block(admin, 'engineer@example.com', { reason: 'The laptop was stolen on the train.' });
  await until(async () => !(await socketIsOpen(engineer)), () => 'the WebSocket stays open');
  await block(admin, 'newcomer@example.com', { term: '7 days' });
  await inspect(admin, 'Blocks', { name: 'blocks-filled' });
  site.take();
  await reloadsTo(engineer, 'Access denied');
  await inspect(engineer, 'Access denied', { name: 'blocked' });
  assert.doesNotMatch(await engineer.content(), /laptop/);
  await signedIn('engineer', 'Access denied');
  const newcomer = await signedIn('newcomer', 'Access denied');
  assert.deepEqual(site.take(), []);
  assert.ok(await socketIsOpen(seller));
  await reloadsTo(seller, 'The app');

  await press(admin, 'Unblock', row(admin, 'engineer@'));
  await reloadsTo(engineer, 'The app');
  await reloadsTo(newcomer, 'Access denied');
  await press(admin, 'Unblock', row(admin, 'newcomer@'));
  await says(admin, 'Nobody is blocked.');
  await reloadsTo(newcomer, 'The app');
});

for (const javaScriptEnabled of [true, false]) {
  test(`a user's page blocks and unblocks them, with scripts ${javaScriptEnabled ? 'on' : 'off'}`, async () => {
    const seller = await signedIn('seller');
    const admin = await openConsole('Users', { javaScriptEnabled });
    await follow(admin, 'seller@example.com');
    await admin.locator('[name=for]').selectOption('1 hour');
    await press(admin, 'Block');
    await says(admin, 'This user is blocked.');
    if (javaScriptEnabled) await inspect(admin, 'Test Seller', { name: 'user-blocked' });
    await reloadsTo(seller, 'Access denied');

    await follow(admin, 'Users');
    assert.deepEqual(await row(admin, 'blocked').getByRole('link').allTextContents(), ['seller@example.com']);
    if (javaScriptEnabled) await inspect(admin, 'Users', { name: 'users-blocked' });
    await follow(admin, 'seller@example.com');
    await press(admin, 'Unblock');
    await says(admin, 'The block is lifted');
    await reloadsTo(seller, 'The app');
  });
}

test('an administrator cannot block themselves or a whole domain', async () => {
  const admin = await openConsole('Blocks');
  for (const [address, objection] of [['mover@example.com', /would lock you out/], ['*@example.com', /one whole address/]]) {
    await block(admin, address);
    assert.match(await admin.getByRole('alert').innerText(), objection);
    await says(admin, 'Nobody is blocked.');
  }
});
