// The npm package oidc-provider, with one client and a plain sign-in form.
// Usage: node provider.js PORT REDIRECT_URI
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import Provider from 'oidc-provider';

const [port, redirectUri] = process.argv.slice(2);
const SCOPES = 'openid email profile groups';
const HOUR = 3600;

const account = (name, email, groups) => ({ name, email, email_verified: true, groups });
const ACCOUNTS = new Map(Object.entries({
  engineer: account('Test Engineer', 'engineer@example.com', ['engineering', 'on-call']),
  accented: account('Tést 試験', 'accented@example.com', ['équipe-研发', 'Research, Europe']),
  seller: account('Test Seller', 'seller@example.com', ['sales']),
  newcomer: account('Test Newcomer', 'newcomer@example.com', []),
  partner: account('Test Partner', 'partner@partner.example', []),
  visitor: account('Test Visitor', 'visitor@partner.example', []),
}));

// Everything is granted up front, so there is no consent page.
async function loadExistingGrant({ oidc }) {
  const grant = new oidc.provider.Grant({ accountId: oidc.account.accountId, clientId: oidc.client.clientId });
  grant.addOIDCScope(SCOPES);
  await grant.save();
  return grant;
}

// Its ID tokens are thin by default, so the claims reach doorward through userinfo.
const provider = new Provider(`http://127.0.0.1:${port}`, {
  clients: [{ client_id: 'doorward', client_secret: 'interop+secret', redirect_uris: [redirectUri] }],
  scopes: SCOPES.split(' '),
  claims: { openid: ['sub'], email: ['email', 'email_verified'], profile: ['name', 'preferred_username'], groups: ['groups'] },
  pkce: { required: () => true },
  ttl: { AccessToken: HOUR, IdToken: HOUR, Grant: HOUR, Session: HOUR, Interaction: HOUR },
  jwks: { keys: [generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ format: 'jwk' })] },
  cookies: { keys: [randomUUID()], long: { sameSite: 'lax' } },
  features: { devInteractions: { enabled: false } },
  interactions: { url: (_context, interaction) => `/login/${interaction.uid}` },
  findAccount: (_context, sub) => ({ accountId: sub, claims: () => ({ sub, preferred_username: sub, ...ACCOUNTS.get(sub) }) }),
  loadExistingGrant,
});

async function signIn(request, response) {
  const accountId = new URLSearchParams(await text(request)).get('username');
  if (ACCOUNTS.has(accountId)) return provider.interactionFinished(request, response, { login: { accountId } });
  response.writeHead(200, { 'content-type': 'text/html' });
  return response.end('<!doctype html><title>Sign in</title><form method="post"><input name="username"><button>Sign in</button></form>');
}

const protocol = provider.callback();
createServer((request, response) => {
  if (!request.url.startsWith('/login/')) return protocol(request, response);
  return signIn(request, response).catch((error) => response.writeHead(400).end(String(error)));
}).listen(Number(port), '127.0.0.1', () => console.log('listening'));
