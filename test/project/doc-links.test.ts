// Every link between the Markdown files leads to a file, and to a heading if it names one.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { ROOT } from '../support/processes.js';

const PACKAGES = readdirSync(join(ROOT, 'packages')).map((name) => join('packages', name));
const PAGES = ['', 'docs', 'deploy', 'conformance', ...PACKAGES].flatMap((dir) =>
  readdirSync(join(ROOT, dir))
    .filter((name) => name.endsWith('.md'))
    .map((name) => join(dir, name)),
);

const proseOf = (page: string) => readFileSync(join(ROOT, page), 'utf8').replace(/^ *```[\s\S]*?^ *```/gm, '');

/** As GitHub makes them. */
function anchorsOf(page: string): string[] {
  const headings = [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, heading = '']) => heading.toLowerCase());
  return headings.map((heading) => heading.replace(/[^\p{L}\p{N}_ -]/gu, '').replaceAll(' ', '-'));
}

function linksOf(page: string): string[] {
  const targets = [...proseOf(page).matchAll(/\]\(([^)\s]+)\)/g)].map(([, target = '']) => target);
  return targets.filter((target) => !/^https?:/.test(target));
}

function leadsSomewhere(page: string, link: string): boolean {
  const [path, anchor] = link.split('#');
  const target = path ? join(dirname(page), path) : page;
  return existsSync(join(ROOT, target)) && (anchor === undefined || anchorsOf(target).includes(anchor));
}

it.each(PAGES)('%s has no broken link', (page) => {
  expect(linksOf(page).filter((link) => !leadsSomewhere(page, link))).toEqual([]);
});

const { files } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const isPacked = (path: string) => [...files, 'README.md', 'LICENSE'].some((entry) => path.startsWith(entry));

it.each(PAGES.filter(isPacked))('%s links only to what the package holds', (page) => {
  const paths = linksOf(page).flatMap((link) => link.split('#')[0] || []);
  expect(paths.filter((path) => !isPacked(join(dirname(page), path)))).toEqual([]);
});

it('tells a broken link from a sound one', () => {
  const links = ['cli.md#dev', 'cli.md#nowhere', 'nowhere.md', '#nowhere'];
  expect(links.filter((link) => leadsSomewhere('docs/sdk.md', link))).toEqual(['cli.md#dev']);
});

it('lists every page of the docs in the README', () => {
  expect(linksOf('README.md')).toEqual(expect.arrayContaining(PAGES.filter((page) => page.startsWith('docs'))));
});
