// Parsers for arguments and options, and the parts of --help that commands share.

import { type Address, parseAddress } from '@strongkv/wire';
import { InvalidArgumentError } from 'commander';
import { table } from '../output/print.js';

const UNIT_MS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };
/** Timers cannot wait longer. */
const MAX_DURATION_MS = 2 ** 31 - 1;

export function wholeNumber(min: number, max: number = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    const value = Number(text);
    if (/^\d+$/.test(text) && value >= min && value <= max) return value;
    const bounds = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
    throw new InvalidArgumentError(`Give a whole number ${bounds}.`);
  };
}

/** In milliseconds. A bare number means seconds, as it does for `sleep` and `etcdctl`. */
function millisecondsOf(text: string): number {
  const [, amount, unit = 's'] = /^(\d+(?:\.\d+)?)(ms|s|m|h)?$/.exec(text) ?? [];
  return Math.round(Number(amount) * (UNIT_MS[unit] ?? Number.NaN));
}

export function duration(text: string): number {
  const ms = millisecondsOf(text);
  if (ms >= 1 && ms <= MAX_DURATION_MS) return ms;
  throw new InvalidArgumentError('Give a duration such as 500ms, 10s, 5m or 1h, of at most 596h.');
}

/** No timer waits for it, so its only limit is the cluster's. */
export function leaseTtl(text: string): number {
  const ms = millisecondsOf(text);
  if (ms >= 1 && Number.isSafeInteger(ms)) return ms;
  throw new InvalidArgumentError('Give a duration such as 10s, 5m or 720h.');
}

export function address(text: string): Address {
  const parsed = parseAddress(text);
  if (parsed === undefined) throw new InvalidArgumentError('Give HOST:PORT, such as 127.0.0.1:7400.');
  return parsed;
}

export function hostAndPort(text: string): string {
  address(text.trim());
  return text.trim();
}

export function leaseId(text: string): string {
  if (/^[0-9a-f]{1,16}$/i.test(text) && !/^0+$/.test(text)) return text.toLowerCase().padStart(16, '0');
  throw new InvalidArgumentError('Give the id that "strongkv lease grant" printed: up to 16 hexadecimal digits.');
}

export function publicKey(text: string): string {
  if (/^[0-9a-f]{64}$/i.test(text.trim())) return text.trim().toLowerCase();
  throw new InvalidArgumentError(
    'Give the public key that "strongkv keygen" or "member prepare" printed: 64 hexadecimal digits.',
  );
}

/** For `addHelpText('after', ...)`. */
export function examples(...lines: readonly string[]): string {
  return `\nExamples:\n${lines.map((line) => `  ${line}`).join('\n')}`;
}

export function helpSection(title: string, entries: Record<string, string>): string {
  return [`\n${title}:`, ...table(Object.entries(entries))].join('\n  ');
}
