// Two nodes on one PostgreSQL, behind haproxy, in Chromium. Run it under .ci/with-postgres.
// The tests are one story: each goes on from where the last one ended.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { copyFileSync, writeFileSync } from 'node:fs';
import { request } from 'node:https';
import { text } from 'node:stream/consumers';
import { after, test } from 'node:test';
import { SECRET, registration, startOidc } from './oidc.js';
import { admitted, asksWho, enter, press, says, shows, visit } from './pages.js';
import { freePort, run, start, until } from './processes.js';
import { startSite } from './site.js';

const POSTGRES = process.env.TEST_POSTGRES;
assert.ok(POSTGRES, 'TEST_POSTGRES is not set; run this under .ci/with-postgres');
const DATABASE = `nodes_${randomBytes(8).toString('hex')}`;
const MASTER_SECRET = randomBytes(32).toString('hex');
const CALLBACK = '/.doorward/oidc/corp/callback';

const configuration = (port) => `
tls.off = true
admin.owner = "admin@example.com"
routes.wiki = { host = "wiki.localhost", upstream = "${site.upstream}", policy = "staff" }

[server]
listen = "127.0.0.1:${port}"
public_url = "${site.url('auth', '')}"
store = "${POSTGRES}/${DATABASE}"
secret = "${MASTER_SECRET}"
trusted_proxies = ["127.0.0.1"]
access_log = true
drain_delay = "3s"

[providers.corp]
type = "oidc"
issuer = "${oidc.issuer}"
client_id = "doorward"
client_secret = "${SECRET}"

[policies.staff]
otherwise = "require_approval"
rules = [{ name = "colleagues", action = "approve", all = [{ claim = "email", email_domain = "example.com" }] }]
`;

// Each request gets the next node and a connection of its own. Only one that could not connect is tried again.
const balancer = () => `
global
  maxconn 200
  nbthread 1
  log stdout format raw daemon
defaults
  mode http
  timeout connect 10s
  timeout check 10s
  timeout client 60s
  timeout server 60s
frontend site
  log global
  bind 127.0.0.1:${site.port} ssl crt ${site.file('site.pem')} alpn h2,http/1.1
  option forwardfor
  http-request set-header X-Forwarded-Proto https
  http-request del-header X-Forwarded-Host
  default_backend nodes
backend nodes
  balance roundrobin
  option http-server-close
  http-reuse never
  option redispatch 1
  option httpchk GET /.doorward/readyz
  stats uri /haproxy
  default-server check inter 200ms rise 1 fall 1
${nodes.map(({ name, port }) => `  server ${name} 127.0.0.1:${port}`).join('\n')}
`;

class Node {
  constructor(name, port) {
    Object.assign(this, { name, port, config: site.file(`${name}.toml`) });
    writeFileSync(this.config, configuration(port));
  }

  async start() {
    this.process = await site.startDoorward(this.config);
    this.lines = '';
    this.process.child.stdout.on('data', (chunk) => (this.lines += chunk));
  }

  /** Gives the exit code and the signal that it ended by. */
  signal(name) {
    this.process.child.kill(name);
    return once(this.process.child, 'exit');
  }

  /** Its access log, without haproxy's checks. */
  served() {
    return this.lines.split('\n').slice(0, -1).map((line) => JSON.parse(line)).filter(({ path }) => path !== '/.doorward/readyz');
  }

  /** Its row of haproxy's statistics. */
  async statistics() {
    const [head, ...rows] = (await site.fetch(site.url('auth', '/haproxy;csv'))).split('\n').map((line) => line.split(','));
    const row = rows.find((cells) => cells[1] === this.name);
    return Object.fromEntries(head.map((key, column) => [key, row[column]]));
  }

  is(status) {
    return until(async () => (await this.statistics()).status === status, () => `haproxy does not find ${this.name} ${status}:\n${haproxy.log}\n${this.process.log}`);
  }
}

const site = await startSite();
after(() => site.close());
await run('createdb', ['--maintenance-db', `${POSTGRES}/postgres`, DATABASE]);
const oidc = site.keep(await startOidc({ clients: [{ ...registration(site, 'corp'), client_id: 'doorward', client_secret: SECRET }] }));
oidc.accounts.set('admin', { name: 'Test Administrator', email: 'admin@example.com', email_verified: true });
const nodes = [new Node('one', await freePort()), new Node('two', await freePort())];
for (const node of nodes) await node.start();
copyFileSync(site.file('site.key'), site.file('site.pem.key'));
writeFileSync(site.file('haproxy.cfg'), balancer());
const haproxy = site.keep(await start('haproxy', ['-W', '-db', '-f', site.file('haproxy.cfg')], { ready: 'Loading success' }));
await Promise.all(nodes.map((node) => node.is('UP')));

const other = (node) => nodes.find((each) => each !== node);
const isAdmission = (email) => (line) => line.email === email && line.status === 200;

/** The node that has logged such a request. */
async function whoServed(wanted) {
  const find = () => nodes.find((node) => node.served().some(wanted));
  await until(find, () => `no node has logged ${wanted}:\n${nodes.map((node) => node.lines).join('\n')}`);
  return find();
}

const whoAnswered = (response) => whoServed((line) => line.request_id === response.headers()['x-request-id']);

/** Opens the wiki as far as the provider's form. `steps` fills with doorward's answers. */
async function beginSignIn() {
  const [page, steps] = [await site.newPage(), []];
  page.on('response', (response) => response.url().startsWith('https:') && steps.push(response));
  await page.goto(site.url('wiki', '/guide'));
  await asksWho(page);
  return { page, steps };
}

let engineer, newcomer, victim;

test('the nodes take turns at the steps of one sign-in', async () => {
  const { page, steps } = await beginSignIn();
  const beginner = await whoAnswered(steps.at(-1));
  await enter(page, 'engineer');
  assert.equal((await admitted(site, page))['x-forwarded-email'], 'engineer@example.com');

  assert.equal((await whoServed(({ path }) => path === CALLBACK)).name, other(beginner).name);
  const names = (await Promise.all(steps.map(whoAnswered))).map(({ name }) => name);
  assert.ok(names.length >= 4 && names.every((name, step) => name !== names[step - 1]), names.join());
  engineer = page;
});

test('a sign-in ends although the node that began it is killed', async () => {
  const { page, steps } = await beginSignIn();
  victim = await whoAnswered(steps.at(-1));
  assert.deepEqual(await victim.signal('SIGKILL'), [null, 'SIGKILL']);
  await enter(page, 'newcomer');
  assert.equal((await admitted(site, page))['x-forwarded-email'], 'newcomer@example.com');
  assert.equal(page.url(), site.url('wiki', '/guide'));
  assert.equal((await engineer.reload()).status(), 200);
  await victim.is('DOWN');
  newcomer = page;
});

test('started again, it serves the sessions from before its death and from after', async () => {
  await victim.start();
  await victim.is('UP');
  for (const [page, email] of [[engineer, 'engineer@example.com'], [newcomer, 'newcomer@example.com']]) {
    await until(async () => {
      const response = await page.reload();
      assert.deepEqual([response.status(), response.request().redirectedFrom()], [200, null]);
      return victim.served().some(isAdmission(email));
    }, () => `${victim.name} has not admitted ${email}:\n${victim.lines}`);
  }
});

test('an approval counts although the node that showed its form is killed', async () => {
  const admin = await visit(site, site.own('admin'), 'admin');
  await shows(admin, 'Waiting for approval');
  const partner = await visit(site, site.url('wiki', '/guide'), 'partner');
  await shows(partner, 'Approval pending');

  victim = await whoAnswered(await admin.reload());
  await says(admin, 'Test Partner');
  assert.deepEqual(await victim.signal('SIGKILL'), [null, 'SIGKILL']);
  await press(admin, 'Approve');
  await says(admin, 'Approved the request of partner@partner.example.');
  assert.equal((await admitted(site, partner))['x-forwarded-email'], 'partner@partner.example');

  await victim.is('DOWN');
  await victim.start();
  await victim.is('UP');
  await until(async () => {
    assert.equal((await partner.reload()).status(), 200);
    return victim.served().some(isAdmission('partner@partner.example'));
  }, () => `${victim.name} has not admitted the partner:\n${victim.lines}`);
});

test('a node drains at SIGTERM, and no request fails or has to be tried again', async () => {
  const [leaving, staying] = nodes;
  const cookie = (await engineer.context().cookies(site.url('wiki'))).map(({ name, value }) => `${name}=${value}`).join('; ');
  const headers = { cookie, origin: site.url('wiki', '') };
  const errorCounts = async () => {
    const { econ, eresp, wretr, wredis } = await leaving.statistics();
    return { econ, eresp, wretr, wredis };
  };
  const outcomes = [];
  let isOver = false;
  async function keepPosting() {
    while (!isOver) {
      try {
        const [response] = await once(request(site.url('wiki', '/save'), { method: 'POST', agent: site.agent, headers }).end('text'), 'response');
        await text(response);
        outcomes.push(response.statusCode);
      } catch (error) {
        outcomes.push(error.message);
      }
    }
  }
  const saves = (node) => node.served().filter(({ path }) => path === '/save').length;
  async function goesOn(node) {
    const wanted = saves(node) + 10;
    await until(() => saves(node) >= wanted, () => `${node.name} serves no more: ${[...new Set(outcomes)]}`);
  }

  const before = await errorCounts();
  site.take();
  const clients = [keepPosting(), keepPosting(), keepPosting()];
  try {
    await Promise.all(nodes.map(goesOn));
    assert.deepEqual(await leaving.signal('SIGTERM'), [0, null]);
    await goesOn(staying);
  } finally {
    isOver = true;
    await Promise.all(clients);
  }
  assert.deepEqual([...new Set(outcomes)], [200]);
  assert.equal(site.take().length, outcomes.length);
  assert.deepEqual(await errorCounts(), before);
});
