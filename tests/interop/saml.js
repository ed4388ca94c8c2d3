// Starts the SAML providers. They are at 127.0.0.1, which to a browser is another site than doorward's.
import { writeFileSync } from 'node:fs';
import { PYTHON, freePort, here, start } from './processes.js';

export const metadataUrl = (site, name) => site.own(`saml/${name}/metadata`);

/** Debian's package. */
export async function startSimpleSamlPhp(site) {
  await site.keyPair('simplesamlphp');
  const address = `127.0.0.1:${await freePort()}`;
  const env = { ORIGIN: `http://${address}`, STAGE: site.file(''), SIMPLESAMLPHP_CONFIG_DIR: here('simplesamlphp') };
  site.keep(await start('php', ['-S', address, '-t', '/usr/share/simplesamlphp/www'], { ready: 'started', env }));
  const url = (script, query = {}) => `http://${address}/saml2/idp/${script}.php?${new URLSearchParams(query)}`;
  return {
    url,
    metadata: `http://${address}/saml2/idp/metadata.php`,
    async register(name, options) {
      const xml = await site.fetch(metadataUrl(site, name));
      writeFileSync(site.file(`${name}.sp.json`), JSON.stringify({ xml, options }));
    },
  };
}

export async function startPysaml2(site) {
  await site.keyPair('pysaml2');
  const port = await freePort();
  site.keep(await start(PYTHON, [here('pysaml2_idp.py'), port, site.file('')]));
  return {
    metadata: `http://127.0.0.1:${port}/metadata`,
    register: async (name) => writeFileSync(site.file(`${name}.sp.xml`), await site.fetch(metadataUrl(site, name))),
  };
}
