// Loads LevelDB, and checks that it is the very one that ./iterator.ts and the checks of damage were written for.
// `level` accepts a range of bindings, so a package manager may give it others than those that we pin.
import { createRequire } from 'node:module';
import { dirname, sep } from 'node:path';
import { messageOf } from '@strongkv/wire';
import type { Level } from 'level';
import { storageError } from '../errors.js';

/** As package.json has them. */
const PINNED = { 'abstract-level': '3.1.1', 'classic-level': '3.0.0' };

const ownRequire = createRequire(import.meta.url);

let loaded: typeof Level | undefined;

/** Throws if the bindings do not load on this platform, or are not the pinned ones. */
export function loadLevel(): typeof Level {
  if (loaded) return loaded;
  const fromLevel = createRequire(ownRequire.resolve('level'));
  const fromClassic = createRequire(fromLevel.resolve('classic-level'));
  checkVersion('classic-level', fromLevel);
  checkVersion('abstract-level', fromClassic);
  checkBinary(fromClassic, dirname(fromLevel.resolve('classic-level/package.json')));
  loaded = (ownRequire('level') as { Level: typeof Level }).Level;
  return loaded;
}

function checkVersion(name: keyof typeof PINNED, fromDependent: NodeJS.Require): void {
  const pinned = PINNED[name];
  const found: string = fromDependent(`${name}/package.json`).version;
  if (found === pinned) return;
  const remedy = `put "overrides": { "${name}": "${pinned}" } in your package.json, and install again`;
  throw storageError('io-error', `${name} is at ${found}, and the storage is safe only with ${pinned}: ${remedy}`);
}

/** Its loader also takes a binary that an environment variable names, or that lies beside Node. */
function checkBinary(fromClassic: NodeJS.Require, packageDirectory: string): void {
  const binding = loadBinary(fromClassic);
  const binary = Object.values(fromClassic.cache).find(
    (module) => module?.exports === binding && module?.id.endsWith('.node'),
  )?.id;
  if (binary?.startsWith(packageDirectory + sep)) return;
  const remedy = 'unset CLASSIC_LEVEL_PREBUILD, and run "npm rebuild classic-level"';
  throw storageError('io-error', `LevelDB was loaded from ${binary}, and not from ${packageDirectory}: ${remedy}`);
}

function loadBinary(fromClassic: NodeJS.Require): unknown {
  try {
    return fromClassic('./binding.js');
  } catch (error) {
    const problem = `LevelDB does not load on ${process.platform}-${process.arch} (${messageOf(error).split('\n')[0]})`;
    const remedy =
      'install a C++ compiler and run "npm rebuild classic-level", or use Linux with glibc on x64 or arm64';
    throw storageError('io-error', `${problem}: ${remedy}`, error);
  }
}
