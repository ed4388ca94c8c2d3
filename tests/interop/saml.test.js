// SAML in Chromium, through SimpleSAMLphp and pysaml2.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { after, beforeEach, test } from 'node:test';
import { setFederation } from './federation.js';
import { admitted, asksWho, enter, inspect, outstay, shows, signOut, visit } from './pages.js';
import { metadataUrl } from './saml.js';

const { site, simpleSamlPhp, guardedBy } = await setFederation();
after(() => site.close());
beforeEach(() => site.reset());

/** A page, and the requests that it makes to addresses with `part` in their path. */
async function watch(part, options) {
  const [page, requests] = [await site.newPage(options), []];
  page.on('request', (request) => new URL(request.url()).pathname.includes(part) && requests.push(request));
  return [page, requests];
}

const posted = (request, field) => Buffer.from(new URLSearchParams(request.postData()).get(field), 'base64').toString();

/** Also gives the provider's POST, and its XML. */
async function signIn(url, username = 'researcher') {
  const [page, answers] = await watch('/acs');
  await page.goto(url);
  await Promise.all([page.waitForResponse(/\/acs$/), enter(page, username)]);
  return { page, answer: answers[0], xml: posted(answers[0], 'SAMLResponse') };
}

async function refused(page, cause) {
  await shows(page, 'Sign-in failed');
  await site.logged(cause);
  assert.deepEqual(site.take(), []);
}

test('a long URL survives a sign-in whose answer is cross-site, and so carries no cookie', async () => {
  const asked = guardedBy('both', `/a%2Fb?q=${'x'.repeat(2000)}`);
  const { page, answer } = await signIn(asked);
  await admitted(site, page);
  assert.equal(page.url(), asked);
  const headers = await answer.allHeaders();
  assert.deepEqual([headers['sec-fetch-site'], headers.cookie], ['cross-site', undefined]);
  assert.ok(new URLSearchParams(answer.postData()).get('RelayState').length <= 80);
});

// The provider, how many signatures can be seen in its answer, and why that is refused.
for (const [name, signatures, cause] of [
  ['response', 1],
  ['assertion', 1],
  ['both', 2],
  ['neither', 0, /neither the response nor the assertion is signed/],
  ['response-encrypted', 1],
  ['assertion-encrypted', 0, /AES-CBC in a response that is not signed.*allow_cbc = true/],
  ['assertion-encrypted-allow-cbc', 0],
  ['both-encrypted', 1],
  ['neither-encrypted-allow-cbc', 0, /neither the response nor the assertion is signed/],
]) {
  test(`signed: ${name} is ${cause ? 'refused' : 'admitted'}`, async () => {
    const { page, xml } = await signIn(guardedBy(name));
    assert.equal(xml.split('<ds:SignatureValue>').length - 1, signatures);
    assert.equal(/<saml:EncryptedAssertion.*aes128-cbc/s.test(xml), name.includes('encrypted'));
    if (cause) return refused(page, cause);
    const headers = await admitted(site, page);
    assert.deepEqual(
      ['x-doorward-provider', 'x-forwarded-user', 'x-forwarded-email', 'x-doorward-name'].map((header) => decodeURIComponent(headers[header])),
      [name, 'researcher', 'researcher@campus.example', 'Tést 試験 <&>'],
    );
    assert.deepEqual(headers['x-forwarded-groups'].split(',').map(decodeURIComponent), ['équipe-研发', 'Research, Europe']);
  });
}

test('an encrypted NameID is the subject', async () => {
  const { page, xml } = await signIn(guardedBy('encrypted-name-id'));
  assert.match(xml, /<saml:EncryptedID/);
  assert.equal((await admitted(site, page))['x-forwarded-user'], 'researcher');
});

test('a configured key pair is published, signs requests and decrypts', async () => {
  const certificate = readFileSync(site.file('own.pem'), 'utf8').replace(/-----.*-----|\s/g, '');
  assert.ok((await site.fetch(metadataUrl(site, 'own-key'))).includes(certificate));
  await admitted(site, (await signIn(guardedBy('own-key'))).page);
});

for (const [name, method] of [['signed-redirect', 'GET'], ['signed-post', 'POST']]) {
  test(`the provider verifies a request signed with the generated key: ${name}`, async () => {
    const [page, requests] = await watch('/SSOService');
    await page.goto(guardedBy(name), { waitUntil: 'commit' });
    await enter(page, 'researcher');
    await admitted(site, page);
    assert.equal(requests[0].method(), method);
  });
}

test('the same provider turns an unsigned request away', async () => {
  const page = await site.newPage();
  await page.goto(guardedBy('unsigned-request'));
  assert.match(await page.content(), /no signature found on message/);
});

test('with scripts off, the page that posts to the provider has a button', async () => {
  const page = await site.newPage({ javaScriptEnabled: false });
  await page.goto(guardedBy('signed-post'));
  await page.getByRole('button', { name: 'Continue' }).click();
  await enter(page, 'researcher');
  await page.waitForSelector('[name=SAMLResponse]', { state: 'attached' });
  await page.getByRole('button', { name: 'Submit' }).click();
  await admitted(site, page);
});

test('the page that posts to the provider passes inspection', async () => {
  // axe-core needs scripts, so only the page's own is kept from working.
  const page = await site.newPage();
  await page.addInitScript(() => { HTMLFormElement.prototype.submit = () => {}; });
  await page.goto(guardedBy('signed-post'));
  await inspect(page, 'Signing in');
});

for (const [name, answers, outcome] of [['both', 2, 'restarts as a normal one'], ['unsolicited', 1, 'is taken with allow_unsolicited']]) {
  test(`a sign-in that the provider begins ${outcome}`, async () => {
    const [page, requests] = await watch('/acs');
    const target = guardedBy(name, '/deep?x=1');
    await page.goto(simpleSamlPhp.url('SSOService', { spentityid: metadataUrl(site, name), RelayState: target }));
    await enter(page, 'researcher');
    await admitted(site, page);
    assert.equal(page.url(), target);
    assert.deepEqual(requests.map((request) => posted(request, 'SAMLResponse').includes('InResponseTo')), [false, true].slice(0, answers));
  });
}

for (const name of ['both', 'signed-post', 'encrypted-name-id']) {
  test(`signing out here signs out at the provider: ${name}`, async () => {
    const page = await visit(site, guardedBy(name), 'researcher');
    await admitted(site, page);
    await signOut(page);
    await page.goto(guardedBy(name), { waitUntil: 'commit' });
    await asksWho(page);
    assert.doesNotMatch(site.log(), /WARN|ERROR/);
  });

  test(`signing out at the provider signs out here: ${name}`, async () => {
    const page = await visit(site, guardedBy(name), 'researcher');
    await admitted(site, page);
    // The provider goes on to this address only once it has verified doorward's answer.
    await page.goto(simpleSamlPhp.url('SingleLogoutService', { ReturnTo: site.own('logout') }), { waitUntil: 'commit' });
    await shows(page, 'You are signed out');
    await site.logged(/signed out by the provider/);
    await page.goto(guardedBy(name), { waitUntil: 'commit' });
    await asksWho(page);
  });
}

test('past max_age, the provider asks again although it remembers the user', async () => {
  const page = await visit(site, guardedBy('campus'), 'researcher');
  await admitted(site, page);
  await page.goto(site.url('wiki', '/recent'));
  if (page.url() === site.url('wiki', '/recent')) await outstay(page);
  await enter(page, 'researcher');
  await admitted(site, page);
  assert.equal(page.url(), site.url('wiki', '/recent'));
});

test('pysaml2 verifies the request, and its attributes, named by OID, fill in address and name', async () => {
  const { page, xml } = await signIn(guardedBy('pysaml2'), 'librarian');
  assert.match(xml, /SignatureValue.*EncryptedAssertion.*aes256-gcm/s);
  const headers = await admitted(site, page);
  assert.deepEqual(
    [headers['x-forwarded-user'], headers['x-forwarded-email'], decodeURIComponent(headers['x-doorward-name'])],
    ['librarian', 'librarian@campus.example', 'Tést Librarian'],
  );
});

test('pysaml2 turns away a request that was altered', async () => {
  const page = await site.newPage();
  await page.goto(guardedBy('pysaml2'));
  await page.goto(page.url().replace('RelayState=', 'RelayState=x'));
  await enter(page, 'librarian');
  await shows(page, 'IncorrectlySigned');
});

test("pysaml2's stock cipher, Triple DES, is refused by name", async () => {
  await refused((await signIn(guardedBy('pysaml2-stock'), 'librarian')).page, /tripledes-cbc.* is not supported/);
});
