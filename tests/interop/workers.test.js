// Which service workers Chromium can register behind doorward.
import assert from 'node:assert/strict';
import { after, beforeEach, test } from 'node:test';
import { SECRET, registration, startOidc } from './oidc.js';
import { shows, visit } from './pages.js';
import { listen } from './processes.js';
import { startSite } from './site.js';

// It answers every navigation in its scope.
const WORKER = `addEventListener('fetch', (event) => {
  event.respondWith(new Response('<h1>The worker</h1>', { headers: { 'content-type': 'text/html' } }));
});`;

/** Any script is the worker, and `?allowed=SCOPE` adds `Service-Worker-Allowed`. */
function app(request, response) {
  const { pathname, searchParams } = new URL(request.url, 'http://app');
  if (!pathname.endsWith('.js')) return response.writeHead(200, { 'content-type': 'text/html' }).end('<h1>The app</h1>');
  if (searchParams.has('allowed')) response.setHeader('service-worker-allowed', searchParams.get('allowed'));
  return response.writeHead(200, { 'content-type': 'text/javascript' }).end(WORKER);
}

const site = await startSite();
after(() => site.close());
beforeEach(() => site.reset());
const server = await listen(app);
site.keep({ stop: () => server.close().closeAllConnections() });
const upstream = `http://127.0.0.1:${server.address().port}`;
const client = { ...registration(site, 'corp'), client_id: 'doorward', client_secret: SECRET };
const { issuer } = site.keep(await startOidc({ clients: [client] }));
await site.serve(`
[providers.corp]
type = "oidc"
issuer = "${issuer}"
client_id = "doorward"
client_secret = "${SECRET}"

[routes]
wiki = { host = "wiki.localhost", upstream = "${upstream}", policy = "staff" }
offline = { host = "offline.localhost", upstream = "${upstream}", policy = "staff", service_worker = true }

[policies.staff]
rules = [{ name = "colleagues", action = "approve", all = [{ claim = "email", email_domain = "example.com" }] }]
`);

async function openApp(host) {
  const page = await visit(site, site.url(host), 'engineer');
  await shows(page, 'The app');
  return page;
}

/** Resolves once the worker is active. */
const register = (page, script, scope) => page.evaluate(async (wanted) => {
  const { installing: worker } = await navigator.serviceWorker.register(wanted.script, { scope: wanted.scope });
  await new Promise((resolve) => {
    worker.onstatechange = () => worker.state === 'activated' && resolve();
  });
}, { script, scope });

async function assertAnswers(page, path, heading) {
  await page.goto(new URL(path, page.url()).href);
  await shows(page, heading);
}

test('a worker at the root is refused, and the log names the setting', async () => {
  const page = await openApp('wiki');
  await assert.rejects(register(page, '/worker.js', '/'), /bad HTTP response code \(403\)/);
  await site.logged(/service_worker = true/);
  await assertAnswers(page, '/.doorward/me', 'Your account');
});

test('a worker in a subfolder answers there and nowhere else', async () => {
  const page = await openApp('wiki');
  await register(page, '/notes/worker.js', '/notes/');
  await assertAnswers(page, '/notes/today', 'The worker');
  await assertAnswers(page, '/', 'The app');
  await assertAnswers(page, '/.doorward/me', 'Your account');
});

test("Service-Worker-Allowed widens a scope, but never over doorward's paths", async () => {
  const page = await openApp('wiki');
  for (const scope of ['/', '../', '/.door', '/.doorward/me']) {
    await assert.rejects(register(page, `/static/worker.js?allowed=${scope}`, scope), /not under the max scope/, scope);
  }
  await register(page, '/static/worker.js?allowed=/notes/', '/notes/');
  await assertAnswers(page, '/notes/today', 'The worker');
  await assertAnswers(page, '/.doorward/me', 'Your account');
});

for (const script of ['/worker.js', '/static/worker.js?allowed=/']) {
  test(`with service_worker = true, ${script} gets the whole host`, async () => {
    const page = await openApp('offline');
    await register(page, script, '/');
    await assertAnswers(page, '/', 'The worker');
  });
}
