// The import rules of docs/architecture.md.
import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, it } from 'vitest';

const PACKAGES = fileURLToPath(new URL('../../packages/', import.meta.url));
const SCOPE = '@strongkv/';

/** A package imports only from the rows below its own. */
const LAYERS = [
  ['cli'],
  ['gateway', 'console'],
  ['chaos', 'load'],
  ['replica', 'client'],
  ['state'],
  ['storage', 'system'],
  ['wire'],
  ['agreement'],
];

/** These have no clock, no randomness and no I/O, so that the simulator and every replica can repeat them. */
const PURE = /^(agreement\/|state\/|wire\/|replica\/src\/(consensus|node)\/)/;
const PURE_LIBRARIES = /^(node:crypto|node:module|@noble\/.*|sodium-native|protobufjs\/minimal\.js|zod\/mini)$/;
const IMPURE_CALL =
  /\b(Date\.now|new Date\(\)|Math\.random|performance\.now|process\.\w+|console\.\w+|set(Timeout|Interval|Immediate)\()/;
/** Wire makes keys and nonces for others. */
const RANDOM_CALL = /\b(randomBytes|randomUUID|randomInt|randomFillSync|getRandomValues|generateKeyFile)\(/;

const layerOf = (name: string): number => LAYERS.findIndex((row) => row.includes(name));
const packageOf = (path: string): string => path.split('/')[0] ?? '';

function importProblem(path: string, specifier: string): string | undefined {
  if (specifier.startsWith('#')) return specifier.startsWith(`#${packageOf(path)}/`) ? undefined : 'is private';
  if (specifier.startsWith(SCOPE)) {
    const layer = layerOf(specifier.slice(SCOPE.length));
    if (layer < 0) return 'is not an entry point';
    return layer > layerOf(packageOf(path)) ? undefined : 'does not point down';
  }
  if (!specifier.startsWith('.')) return PURE.test(path) && !PURE_LIBRARIES.test(specifier) ? 'may do I/O' : undefined;
  const target = posix.join(posix.dirname(path), specifier);
  if (!target.startsWith(`${packageOf(path)}/src/`)) return 'leaves its package';
  return PURE.test(path) && target.startsWith('replica/src/host/') ? 'may do I/O' : undefined;
}

const codeOf = (source: string): string => source.replace(/^\s*(\/\/.*|\/\*[\s\S]*?\*\/)/gm, '');
const specifiersIn = (code: string): string[] =>
  [...code.matchAll(/(?:\bfrom |^import |\bimport\()'([^'\s]+)'/gm)].map((match) => match[1] ?? '');

/** Imports of types alone count too, and so do lazy ones: a reader has to follow them all the same. */
function circlesAmong(sources: ReadonlyMap<string, string>): string[] {
  const circles: string[] = [];
  const visited = new Set<string>();
  function visit(path: string, importers: readonly string[]): void {
    if (importers.includes(path)) circles.push([...importers.slice(importers.indexOf(path)), path].join(' > '));
    if (visited.has(path)) return;
    visited.add(path);
    for (const specifier of specifiersIn(codeOf(sources.get(path) ?? '')).filter((each) => each.startsWith('.'))) {
      const target = posix.join(posix.dirname(path), specifier).replace(/\.js$/, '.ts');
      visit(sources.has(target) ? target : `${target}x`, [...importers, path]);
    }
  }
  for (const path of sources.keys()) visit(path, []);
  return circles;
}

function problemsOf(path: string, source: string): string[] {
  const code = codeOf(source);
  const problems = specifiersIn(code).flatMap((specifier) => {
    const problem = importProblem(path, specifier);
    return problem ? [`${specifier} ${problem}`] : [];
  });
  if (layerOf(packageOf(path)) < 0) problems.push('its package is not in the table');
  const forbidden = packageOf(path) === 'wire' ? [IMPURE_CALL] : [IMPURE_CALL, RANDOM_CALL];
  for (const pattern of PURE.test(path) ? forbidden : []) {
    const call = pattern.exec(code);
    if (call) problems.push(`${call[0]} is not pure`);
  }
  return problems.map((problem) => `${path}: ${problem}`);
}

const SOURCES = new Map(
  readdirSync(PACKAGES, { recursive: true, encoding: 'utf8' })
    .map((path) => path.replaceAll('\\', '/'))
    .filter((path) => /^\w+\/(src|page)\/.*\.tsx?$/.test(path))
    .map((path) => [path, readFileSync(PACKAGES + path, 'utf8')]),
);

describe('the import rules', () => {
  it('hold in every source file', () => {
    const compiled = [...SOURCES].filter(([path]) => !path.startsWith('console/page/'));
    expect(compiled.map(([path]) => path)).toContain('replica/src/consensus/consensus.ts');
    expect(compiled.flatMap(([path, source]) => problemsOf(path, source))).toEqual([]);
  });

  it.each([
    ['state/src/a.ts', "import { x } from '@strongkv/replica';", 'does not point down'],
    ['gateway/src/a.ts', "const { x } = await import('@strongkv/console');", 'does not point down'],
    ['cli/src/a.ts', "export * from '@strongkv/wire/text';", 'is not an entry point'],
    ['client/src/a.ts', "import { x } from '#wire/platform';", 'is private'],
    ['cli/src/a.ts', "import type { X } from '../../wire/src/encoding/text.js';", 'leaves its package'],
    ['wire/src/a.ts', "import 'node:fs';", 'may do I/O'],
    ['replica/src/consensus/a.ts', "import { Link } from '../host/link.js';", 'may do I/O'],
    ['replica/src/consensus/a.ts', 'const now = Date.now();', 'is not pure'],
    ['state/src/a.ts', 'const id = randomBytes(8);', 'is not pure'],
    ['novelty/src/a.ts', '', 'is not in the table'],
  ])('are broken in %s by: %s', (path, source, problem) => {
    expect(problemsOf(path, source)).toEqual([expect.stringContaining(problem)]);
  });
});

describe('import circles', () => {
  it('do not occur', () => {
    expect(circlesAmong(SOURCES)).toEqual([]);
  });

  it('are found through types, lazy imports and folders', () => {
    const sources = new Map([
      ['cli/src/a.ts', "import type { B } from './inner/b.js';"],
      ['cli/src/inner/b.ts', "export const load = () => import('../c.js');"],
      ['cli/src/c.ts', "export * from './a.js';"],
    ]);
    expect(circlesAmong(sources)).toEqual(['cli/src/a.ts > cli/src/inner/b.ts > cli/src/c.ts > cli/src/a.ts']);
  });
});

// Knip checks that each workspace names what it imports. These check the two manifests that are installed.
describe('the manifests', () => {
  const manifestOf = (folder: string) => JSON.parse(readFileSync(`${PACKAGES}${folder}/package.json`, 'utf8'));
  const librariesOf = (folder: string): string[] =>
    Object.entries(manifestOf(folder).dependencies ?? {})
      .filter(([name]) => !name.startsWith(SCOPE))
      .map(([name, range]) => `${name} ${range}`);

  it("give the root every workspace's libraries, at the same versions, and no others", () => {
    expect(new Set(librariesOf('..'))).toEqual(new Set(LAYERS.flat().flatMap(librariesOf)));
  });

  it("give the client the root's version, and the libraries of wire but for its native add-on", () => {
    expect(manifestOf('client').version).toBe(manifestOf('..').version);
    const lacking = librariesOf('wire').filter((library) => !librariesOf('client').includes(library));
    expect(lacking).toEqual([expect.stringMatching(/^sodium-native /)]);
  });
});
