// The import rules of docs/architecture.md.
import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, it } from 'vitest';

const PACKAGES = fileURLToPath(new URL('../../packages/', import.meta.url));

/** A package imports only from the rows below its own. */
const LAYERS = [
  ['cli'],
  ['gateway', 'console'],
  ['chaos', 'load'],
  ['replica'],
  ['client'],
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
  if (specifier === `#${packageOf(path)}/platform`) return undefined;
  if (specifier.startsWith('#')) {
    const layer = layerOf(specifier.slice(1));
    if (layer < 0) return 'is not an entry point';
    return layer > layerOf(packageOf(path)) ? undefined : 'does not point down';
  }
  if (!specifier.startsWith('.')) return PURE.test(path) && !PURE_LIBRARIES.test(specifier) ? 'may do I/O' : undefined;
  const target = posix.join(posix.dirname(path), specifier);
  if (!target.startsWith(`${packageOf(path)}/src/`)) return 'leaves its package';
  return PURE.test(path) && target.startsWith('replica/src/host/') ? 'may do I/O' : undefined;
}

function problemsOf(path: string, source: string): string[] {
  const code = source.replace(/^\s*(\/\/.*|\/\*[\s\S]*?\*\/)/gm, '');
  const specifiers = [...code.matchAll(/(?:\bfrom |^import |\bimport\()'([^'\s]+)'/gm)].map((match) => match[1] ?? '');
  const problems = specifiers.flatMap((specifier) => {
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

describe('the import rules', () => {
  it('hold in every source file', () => {
    const paths = readdirSync(PACKAGES, { recursive: true, encoding: 'utf8' })
      .map((path) => path.replaceAll('\\', '/'))
      .filter((path) => /^\w+\/src\/.*\.ts$/.test(path));
    expect(paths).toContain('replica/src/consensus/consensus.ts');
    expect(paths.flatMap((path) => problemsOf(path, readFileSync(PACKAGES + path, 'utf8')))).toEqual([]);
  });

  it.each([
    ['state/src/a.ts', "import { x } from '@strongkv/replica';", 'does not point down'],
    ['gateway/src/a.ts', "const { x } = await import('@strongkv/console');", 'does not point down'],
    ['cli/src/a.ts', "export * from '#wire/text';", 'is not an entry point'],
    ['client/src/a.ts', "import { x } from '#wire/platform';", 'is not an entry point'],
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
