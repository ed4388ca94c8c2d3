// Starts an app that records its requests and echoes on WebSockets, doorward in front of it, and Chromium.
// Tests add the providers.
import { X509Certificate, createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { Agent, get } from 'node:https';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { chromium } from 'playwright-core';
import { WebSocketServer } from 'ws';
import { freePort, here, listen, run, start, until } from './processes.js';

const DOORWARD = process.env.DOORWARD ?? here('../../target/debug/doorward');
const CHROMIUM = process.env.CHROMIUM ?? (await run('which', ['chromium'])).stdout.trim();
const APP = '<!doctype html><link rel="icon" href="data:,"><h1>The app</h1><form method="post"><button>Save</button></form>';

// Node, unlike a browser, does not take every name under localhost for loopback.
const lookup = (_name, { all }, done) => (all ? done(null, [{ address: '127.0.0.1', family: 4 }]) : done(null, '127.0.0.1', 4));

/** `ignoreHTTPSErrors` does not cover the script of a service worker. */
function trustFlag(certificate) {
  const key = new X509Certificate(certificate).publicKey.export({ type: 'spki', format: 'der' });
  return `--ignore-certificate-errors-spki-list=${createHash('sha256').update(key).digest('base64')}`;
}

const head = (port) => `
[server]
listen = "127.0.0.1:${port}"
public_url = "https://auth.localhost:${port}"

[tls]
cert = "site.pem"
key = "site.key"
`;

export async function startSite() {
  const received = [];
  const app = await listen((request, response) => {
    received.push(request);
    response.writeHead(200, { 'content-type': 'text/html' }).end(APP);
  });
  const sockets = new WebSocketServer({ server: app }).on('connection', (socket, request) => {
    received.push(request);
    socket.on('message', (data, binary) => socket.send(data, { binary }));
  });
  const port = await freePort();
  const folder = mkdtempSync(join(tmpdir(), 'doorward-interop-'));
  const file = (name) => join(folder, name);
  await run(here('../../certs/generate'), [folder]);
  const certificate = readFileSync(file('site.pem'));
  const agent = new Agent({ ca: certificate, lookup });
  const browser = await chromium.launch({ executablePath: CHROMIUM, args: ['--disable-quic', trustFlag(certificate)] });
  const url = (name, path = '/') => `https://${name}.localhost:${port}${path}`;
  const parts = [];
  let doorward;

  return {
    port,
    url,
    file,
    /** For a server's calls to doorward. */
    agent,
    upstream: `http://127.0.0.1:${app.address().port}`,
    /** The app's ends of the open WebSockets. */
    sockets: sockets.clients,
    /** One of doorward's own addresses. */
    own: (path) => url('auth', `/.doorward/${path}`),
    fetch: async (address) => text((await once(get(address, { agent }), 'response'))[0]),
    /** Stops `part` when the site closes. */
    keep(part) {
      parts.push(part);
      return part;
    },
    /** Starts a doorward on that file, and stops it when the site closes. */
    async startDoorward(config) {
      return this.keep(await start(DOORWARD, ['serve', '--config', config]));
    },
    async serve(tables) {
      writeFileSync(file('doorward.toml'), head(port) + tables);
      doorward = await this.startDoorward(file('doorward.toml'));
    },
    /** A throw-away NAME.key and NAME.pem. */
    keyPair: (name, kind = ['rsa:2048']) => run('openssl', [
      'req', '-config', '/dev/null', '-x509', '-noenc', '-days', '365', '-subj', `/CN=${name}`,
      '-newkey', ...kind, '-keyout', file(`${name}.key`), '-out', file(`${name}.pem`),
    ]),
    /** The requests that have reached the app since the last call. */
    take: () => received.splice(0),
    /** What doorward has logged since the last `reset`. */
    log: () => doorward.log,
    logged: (pattern) => until(() => pattern.test(doorward.log), () => `${pattern} is not in the log:\n${doorward.log}`),
    async command(...args) {
      const config = args.includes('--config') ? [] : ['--config', file('doorward.toml')];
      return JSON.parse((await run(DOORWARD, [...args, '--json', ...config])).stdout);
    },
    async newPage(options) {
      const context = await browser.newContext({ ignoreHTTPSErrors: true, ...options });
      context.setDefaultTimeout(15_000);
      return context.newPage();
    },
    /** Between tests. */
    async reset() {
      await Promise.all(browser.contexts().map((context) => context.close()));
      received.length = 0;
      doorward.log = '';
    },
    async close() {
      await browser.close();
      await Promise.all(parts.map((part) => part.stop()));
      app.close();
      rmSync(folder, { recursive: true });
    },
  };
}
