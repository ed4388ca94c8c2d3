// One doorward with SimpleSAMLphp, pysaml2 and oidc-provider at once. Each way of using one of them
// is a provider of its own, which alone guards app.localhost/NAME.
import { createPublicKey } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { SECRET, registration, startOidc } from './oidc.js';
import { startPysaml2, startSimpleSamlPhp } from './saml.js';
import { startSite } from './site.js';

const signs = (response, assertion) => ({ 'saml20.sign.response': response, 'saml20.sign.assertion': assertion });
const ENCRYPTS = { 'assertion.encryption': true };
const VALIDATES = { 'validate.authnrequest': true };

/** SimpleSAMLphp's options, then doorward's settings. */
const SIMPLESAMLPHP = {
  'campus': [signs(true, true), 'title = "Campus"', 'email_domains = ["campus.example"]', 'user_prefix = "campus:"'],
  'response': [signs(true, false)],
  'assertion': [signs(false, true)],
  'both': [signs(true, true)],
  'neither': [signs(false, false)],
  'response-encrypted': [{ ...signs(true, false), ...ENCRYPTS }],
  'assertion-encrypted': [{ ...signs(false, true), ...ENCRYPTS }],
  'assertion-encrypted-allow-cbc': [{ ...signs(false, true), ...ENCRYPTS }, 'allow_cbc = true'],
  'both-encrypted': [{ ...signs(true, true), ...ENCRYPTS }],
  'neither-encrypted-allow-cbc': [{ ...signs(false, false), ...ENCRYPTS }, 'allow_cbc = true'],
  'encrypted-name-id': [{ 'nameid.encryption': true }],
  'own-key': [{ ...ENCRYPTS, ...VALIDATES }, 'cert = "own.pem"', 'key = "own.key"'],
  'signed-redirect': [VALIDATES, 'sign_requests = true'],
  'signed-post': [VALIDATES, 'sign_requests = true', 'binding = "post"'],
  'unsigned-request': [VALIDATES],
  'unsolicited': [{}, 'allow_unsolicited = true'],
};

const PYSAML2 = ['pysaml2', 'pysaml2-stock'];

/** The client's metadata at oidc-provider, then doorward's settings. */
function oidcClients(site) {
  const withKey = (name) => {
    const key = createPublicKey(readFileSync(site.file(`${name}.key`))).export({ format: 'jwk' });
    return [{ token_endpoint_auth_method: 'private_key_jwt', jwks: { keys: [key] } }, `client_key = "${name}.key"`];
  };
  return {
    corp: [
      { client_secret: SECRET, backchannel_logout_uri: site.own('oidc/corp/backchannel-logout'), backchannel_logout_session_required: true },
      `client_secret = "${SECRET}"`, 'title = "Example Corp"', 'email_domains = ["example.com"]',
    ],
    rsa: withKey('rsa'),
    p256: withKey('p256'),
    public: [{ token_endpoint_auth_method: 'none' }],
  };
}

const provider = (site, name, ...settings) => `
[providers.${name}]
${settings.join('\n')}

[routes.${name}]
host = "app.localhost"
path = "/${name}"
upstream = "${site.upstream}"
policy = "staff"
providers = ["${name}"]
`;

const wiki = (site, name, path, ...settings) => `
[routes.${name}]
host = "wiki.localhost"
path = "${path}"
upstream = "${site.upstream}"
policy = "staff"
${settings.join('\n')}
`;

const EITHER = 'providers = ["corp", "campus"]';
const SHARED = `
[session]
recheck = "1s"

[policies.staff]
rules = [
  { name = "no-sales", action = "reject", all = [{ claim = "groups", equals = "sales" }] },
  { name = "colleagues", action = "approve", all = [{ claim = "email", email_domain = "example.com" }] },
  { name = "campus", action = "approve", all = [{ claim = "email", email_domain = "campus.example" }] },
]
`;

export async function setFederation() {
  const site = await startSite();
  const [simpleSamlPhp, pysaml2] = await Promise.all([
    startSimpleSamlPhp(site),
    startPysaml2(site),
    site.keyPair('own'),
    site.keyPair('rsa'),
    site.keyPair('p256', ['ec', '-pkeyopt', 'ec_paramgen_curve:P-256']),
  ]);
  const clients = Object.entries(oidcClients(site));
  const oidc = site.keep(await startOidc({
    agent: site.agent,
    clients: clients.map(([name, [client]]) => (
      { client_id: name, grant_types: ['authorization_code', 'refresh_token'], ...registration(site, name), ...client }
    )),
  }));

  const saml = (name, { metadata }, settings = []) => provider(site, name, 'type = "saml"', `metadata = "${metadata}"`, ...settings);
  await site.serve([
    SHARED,
    ...clients.map(([name, [, ...settings]]) => provider(
      site, name, 'type = "oidc"', `issuer = "${oidc.issuer}"`, `client_id = "${name}"`, 'scopes = ["email", "profile", "groups"]', ...settings,
    )),
    ...Object.entries(SIMPLESAMLPHP).map(([name, [, ...settings]]) => saml(name, simpleSamlPhp, settings)),
    ...PYSAML2.map((name) => saml(name, pysaml2)),
    wiki(site, 'wiki', '/', EITHER),
    wiki(site, 'recent', '/recent', EITHER, 'max_age = "3s"'),
    wiki(site, 'strong', '/strong', 'providers = ["corp"]', 'acr = "second-factor"'),
  ].join(''));
  for (const [name, [options]] of Object.entries(SIMPLESAMLPHP)) await simpleSamlPhp.register(name, options);
  for (const name of PYSAML2) await pysaml2.register(name);
  return { site, oidc, simpleSamlPhp, guardedBy: (name, rest = '') => site.url('app', `/${name}${rest}`) };
}
