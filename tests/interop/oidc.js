// The npm package oidc-provider, with a plain sign-in form.
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { text } from 'node:stream/consumers';
import Provider from 'oidc-provider';
import { listen } from './processes.js';

export const SECRET = 'interop+secret';
const SCOPES = 'openid email profile groups';
const HOUR = 3600;

const account = (name, email, groups) => ({ name, email, email_verified: true, groups });
const ACCOUNTS = {
  engineer: account('Test Engineer', 'engineer@example.com', ['engineering', 'on-call']),
  accented: account('Tést 試験', 'accented@example.com', ['équipe-研发', 'Research, Europe']),
  seller: account('Test Seller', 'seller@example.com', ['sales']),
  mover: account('Test Mover', 'mover@example.com', ['engineering']),
  newcomer: account('Test Newcomer', 'newcomer@example.com', []),
  partner: account('Test Partner', 'partner@partner.example', []),
  visitor: account('Test Visitor', 'visitor@partner.example', []),
};

/** The addresses of doorward's provider `name`. */
export const registration = (site, name) => ({
  redirect_uris: [site.own(`oidc/${name}/callback`)],
  post_logout_redirect_uris: [site.own('signed-out')],
});

// Everything is granted up front, so there is no consent page.
async function loadExistingGrant({ oidc }) {
  const known = oidc.session.grantIdFor(oidc.client.clientId);
  const existing = known && await oidc.provider.Grant.find(known);
  if (existing) return existing;
  const grant = new oidc.provider.Grant({ accountId: oidc.account.accountId, clientId: oidc.client.clientId });
  grant.addOIDCScope(SCOPES);
  await grant.save();
  return grant;
}

const features = {
  devInteractions: { enabled: false },
  backchannelLogout: { enabled: true },
  // The stock pages load a font from the web.
  rpInitiatedLogout: {
    logoutSource(context, form) {
      const confirmed = form.replace('</form>', '<input type="hidden" name="logout" value="yes"></form>');
      context.body = `<!doctype html>${confirmed}<script>document.forms[0].submit()</script>`;
    },
    postLogoutSuccessSource(context) {
      context.body = '<!doctype html><h1>Signed out at the provider</h1>';
    },
  },
};

// Its ID tokens are thin by default, so the claims reach doorward through userinfo.
const settings = (accounts) => ({
  scopes: SCOPES.split(' '),
  claims: { openid: ['sub'], email: ['email', 'email_verified'], profile: ['name', 'preferred_username', 'org'], groups: ['groups'] },
  acrValues: ['password', 'second-factor'],
  pkce: { required: () => true },
  ttl: { AccessToken: HOUR, IdToken: HOUR, RefreshToken: HOUR, Grant: HOUR, Session: HOUR, Interaction: HOUR },
  issueRefreshToken: (_context, client) => client.grantTypeAllowed('refresh_token'),
  // A refresh token that comes twice revokes the grant.
  rotateRefreshToken: true,
  // Tokens outlive a logout, so that a failed recheck cannot pass for a back-channel logout.
  expiresWithSession: () => false,
  jwks: { keys: [generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ format: 'jwk' })] },
  cookies: { keys: [randomUUID()], long: { sameSite: 'lax' } },
  features,
  interactions: { url: (_context, interaction) => `/login/${interaction.uid}` },
  findAccount: (_context, sub) => ({ accountId: sub, claims: () => ({ sub, preferred_username: sub, ...accounts.get(sub) }) }),
  loadExistingGrant,
  renderError(context, details) {
    context.body = details;
  },
});

/** `agent` carries its calls to the clients. A change to `accounts` counts at once. */
export async function startOidc({ clients, port, agent }) {
  const server = await listen(undefined, port);
  const issuer = `http://127.0.0.1:${server.address().port}`;
  const accounts = new Map(Object.entries(structuredClone(ACCOUNTS)));
  const provider = new Provider(issuer, { ...settings(accounts), clients, httpOptions: () => ({ agent }) });

  async function signIn(request, response) {
    const accountId = new URLSearchParams(await text(request)).get('username');
    if (!accounts.has(accountId)) {
      response.writeHead(200, { 'content-type': 'text/html' });
      return response.end('<!doctype html><title>Sign in</title><form method="post"><input name="username"><button>Sign in</button></form>');
    }
    // Whoever fills in the form has proved as much as was asked.
    const { params } = await provider.interactionDetails(request, response);
    return provider.interactionFinished(request, response, { login: { accountId, acr: params.acr_values ?? 'password' } });
  }

  const protocol = provider.callback();
  server.on('request', (request, response) => {
    if (!request.url.startsWith('/login/')) return protocol(request, response);
    return signIn(request, response).catch((error) => response.writeHead(400).end(String(error)));
  });
  return { issuer, accounts, provider, stop: () => server.close().closeAllConnections() };
}
