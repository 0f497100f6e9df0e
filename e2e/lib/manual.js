// The project's Markdown, for tests of its examples.
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';

import { ROOT } from './programs.js';

export const PAGES = [
  'README.md',
  'SECURITY.md',
  'CHANGELOG.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

export const readPage = (page) => readFileSync(join(ROOT, page), 'utf8');

/** The commands of each fenced shell block in a text, one for each line. */
export const shellBlocks = (text) => [...text.matchAll(/^```sh\n([^]*?)\n```/gm)].map(([, block]) => block.split('\n'));

/** The text of each block on a page that is fenced with this language. */
export const blocks = (page, language) =>
  [...readPage(page).matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\``, 'gm'))].map(([, text]) => text);

/** Those of resources and chart values. Another program's configuration is fenced as `yml`. */
export const yamlBlocks = (page) => blocks(page, 'yaml');
