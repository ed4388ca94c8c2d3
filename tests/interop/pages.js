// What a user does in Chromium, and what every page of ours must pass.
// SCREENSHOTS=FOLDER also saves each inspected page, light and dark, at desktop and phone width.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import axe from 'axe-core';
import { until } from './processes.js';

const EVERY_LOOK = [['light', 1100], ['dark', 1100], ['light', 320], ['dark', 320]];

export async function shows(page, name) {
  await page.getByRole('heading', { name }).waitFor().catch(async (cause) => {
    throw new Error(`wanted "${name}", but ${page.url()} says:\n${await page.locator('body').innerText()}`, { cause });
  });
}

export const says = (page, text) => page.getByRole('main').getByText(text).first().waitFor();

/** Follows a link or sends a form, and waits for the page that answers. */
export async function go(page, control) {
  await Promise.all([page.waitForEvent('load'), control.click()]);
}
export const press = (page, name, within = page) => go(page, within.getByRole('button', { name, exact: true }));
export const follow = (page, name) => go(page, page.getByRole('link', { name, exact: true }));

/** The provider wants to know who this is. */
export const asksWho = (page) => page.locator('[name=username]').waitFor();

/** Where a provider has passwords, each is its account's name. */
export async function enter(page, username) {
  await page.locator('[name=username]').fill(username);
  await page.waitForLoadState();
  for (const password of await page.locator('[name=password]').all()) await password.fill(username);
  await page.getByRole('button').click();
}

export async function visit(site, url, username, options) {
  const page = await site.newPage(options);
  // A page on the way may post itself on before it has loaded.
  await page.goto(url, { waitUntil: 'commit' });
  await enter(page, username);
  return page;
}

/** The page is the app's. Gives the headers that the app received last. */
export async function admitted(site, page) {
  await shows(page, 'The app');
  return site.take().at(-1).headers;
}

export async function signOut(page, from = page.url()) {
  await page.goto(new URL('/.doorward/logout', from).href);
  await page.getByRole('button', { name: 'Sign out' }).click();
  await shows(page, 'You are signed out');
}

/** Reloads the app until something else answers. */
export async function outstay(page) {
  const url = page.url();
  await until(async () => (await page.reload()).url() !== url, () => `${url} still admits the user`);
}

/** A page of ours loads nothing, breaks no content policy, fits a phone and passes axe-core. */
export async function inspect(page, heading, { name = heading, looks = EVERY_LOOK } = {}) {
  await shows(page, heading);
  const loaded = await page.evaluate(() => performance.getEntriesByType('resource').map((entry) => entry.name));
  assert.deepEqual(loaded.filter((url) => !url.includes('/.doorward/waiting')), []);
  assert.equal(await page.evaluate(() => getComputedStyle(document.body).display), 'flex', 'the style was blocked');
  await page.evaluate(axe.source);
  for (const [colorScheme, width] of looks) {
    await page.emulateMedia({ colorScheme, reducedMotion: 'reduce' });
    await page.setViewportSize({ width, height: 700 });
    const { violations } = await page.evaluate(() => window.axe.run({ resultTypes: ['violations'] }));
    const errors = violations.flatMap(({ id, nodes }) => nodes.map(({ html }) => `${id}: ${html}`));
    assert.deepEqual(errors, [], `${name}, ${colorScheme}, ${width} px:\n${errors.join('\n')}`);
    assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), `${name} overflows`);
    if (process.env.SCREENSHOTS) {
      const file = `${name.replace(/\W+/g, '-')}-${colorScheme}-${width}.png`;
      await page.screenshot({ path: join(process.env.SCREENSHOTS, file), fullPage: true });
    }
  }
}
