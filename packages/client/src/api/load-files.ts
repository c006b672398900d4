// The cluster, the key and receipts, each given as a path, as JSON text or as a parsed value.

import {
  type Cluster,
  FILE_LIMITS,
  fromClusterFile,
  fromKeyFile,
  parseJson,
  printable,
  type Signer,
} from '@strongkv/wire';
import { readSmallFile } from '#client/platform';
import { invalid } from '../errors.js';
import { isByteArray, kindOf } from './arguments.js';

export function loadCluster(given: unknown): Promise<Cluster> {
  return loadJson(given, 'cluster', FILE_LIMITS.settingsFileBytes, fromClusterFile);
}

export async function loadKey(given: unknown): Promise<Signer> {
  // Errors quote a path, so a secret must not be taken for one.
  if (typeof given === 'string' && !isJsonText(given) && /^\s*[0-9a-f]{64,}\s*$|"secretKey\\?"/i.test(given)) {
    throw invalid('key must be the path of a key file, or its whole JSON, and not a part of it');
  }
  return loadJson(given, 'key', FILE_LIMITS.settingsFileBytes, fromKeyFile);
}

export async function loadJson<Loaded>(
  given: unknown,
  name: string,
  maxBytes: number,
  parse: (json: unknown, source: string) => Loaded,
): Promise<Loaded> {
  const asValue = `the ${name}`;
  if (isByteArray(given) || isJsonText(given)) return parse(parseJson(given, asValue), asValue);
  if (kindOf(given) === 'an object') return parse(given, asValue);
  if (typeof given !== 'string' || given === '') {
    throw invalid(
      `${name} must be the path of a ${name} file, or its JSON, not ${given === '' ? 'empty' : kindOf(given)}`,
    );
  }
  const source = printable(`the ${name} file ${given}`);
  return parse(parseJson(await readSmallFile(given, source, maxBytes), source), source);
}

function isJsonText(given: unknown): given is `{${string}` {
  return typeof given === 'string' && given.trimStart().startsWith('{');
}
