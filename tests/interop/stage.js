// Starts oidc-provider, an app that records its requests, doorward between them, and Chromium.
import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { chromium } from 'playwright-core';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const DOORWARD = process.env.DOORWARD ?? here('../../target/debug/doorward');
const CHROMIUM = process.env.CHROMIUM ?? execFileSync('which', ['chromium'], { encoding: 'utf8' }).trim();

async function listen(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return server;
}

async function freePorts(count) {
  const servers = await Promise.all(Array.from({ length: count }, () => listen()));
  const ports = servers.map((server) => server.address().port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

/** Resolves once the program says that it is listening. */
function start(program, args) {
  const child = spawn(program, args);
  process.on('exit', () => child.kill());
  let log = '';
  return new Promise((resolve, reject) => {
    const read = (chunk) => {
      log += chunk;
      if (log.includes('listening')) resolve(child);
    };
    child.stdout.on('data', read);
    child.stderr.on('data', read);
    child.on('error', reject).on('exit', () => reject(new Error(`${program} ended:\n${log}`)));
  });
}

const configuration = ({ port, providerPort, appPort, closedPort, keepFragment }) => `
[server]
listen = "127.0.0.1:${port}"
public_url = "https://auth.localhost:${port}"

[tls]
cert = "site.pem"
key = "site.key"

[session]
keep_fragment = ${keepFragment}

[providers.corp]
type = "oidc"
title = "Example Corp"
issuer = "http://127.0.0.1:${providerPort}"
client_id = "doorward"
client_secret = "interop+secret"
scopes = ["openid", "email", "profile", "groups"]
roles.rules = [{ role = "viewer", all = [{ claim = "sub", not_equals = "newcomer" }] }]

[providers.down]
type = "oidc"
title = "Partner accounts"
issuer = "http://127.0.0.1:${closedPort}"
client_id = "doorward"
client_secret = "unused"

[routes]
wiki = { host = "wiki.localhost", upstream = "http://127.0.0.1:${appPort}", policy = "staff", providers = ["corp"] }
app = { host = "app.localhost", upstream = "http://127.0.0.1:${appPort}", policy = "staff" }
broken = { host = "app.localhost", path = "/broken", upstream = "http://127.0.0.1:${closedPort}", public = true }

[policies.staff]
otherwise = "require_approval"
rules = [
  { name = "no-sales", action = "reject", all = [{ claim = "groups", equals = "sales" }] },
  { name = "colleagues", action = "approve", all = [{ claim = "email", email_domain = "example.com" }] },
]
`;

export async function setStage({ keepFragment = false } = {}) {
  const received = [];
  const app = await listen((request, response) => {
    received.push(request);
    response.writeHead(200, { 'content-type': 'text/html' });
    response.end('<!doctype html><link rel="icon" href="data:,"><h1>The app</h1><form method="post"><button>Save</button></form>');
  });
  const [port, providerPort, closedPort] = await freePorts(3);
  const folder = mkdtempSync(join(tmpdir(), 'doorward-interop-'));
  const config = join(folder, 'doorward.toml');
  execFileSync(here('../../certs/generate'), [folder], { stdio: 'pipe' });
  writeFileSync(config, configuration({ port, providerPort, appPort: app.address().port, closedPort, keepFragment }));

  const url = (name, path = '/') => `https://${name}.localhost:${port}${path}`;
  const children = [
    await start(process.execPath, [here('provider.js'), providerPort, url('auth', '/.doorward/oidc/corp/callback')]),
    await start(DOORWARD, ['serve', '--config', config]),
  ];
  const browser = await chromium.launch({ executablePath: CHROMIUM, args: ['--disable-quic'] });
  return {
    url,
    /** The requests that have reached the app since the last call. */
    take: () => received.splice(0),
    command: async (...args) => JSON.parse((await promisify(execFile)(DOORWARD, [...args, '--json', '--config', config])).stdout),
    newPage: async (options) => (await browser.newContext({ ignoreHTTPSErrors: true, ...options })).newPage(),
    async close() {
      await browser.close();
      await Promise.all(children.map((child) => child.kill() && once(child, 'exit')));
      app.close();
      rmSync(folder, { recursive: true });
    },
  };
}
