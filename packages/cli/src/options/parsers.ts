// Parsers for arguments and options, and the parts of --help that commands share.

import { isIPv6 } from 'node:net';
import { type Address, parseAddress } from '@strongkv/wire';
import { InvalidArgumentError } from 'commander';
import { table } from '../output/print.js';

export const DEFAULT_PORT = 7400;

const UNITS_OF_TIME: readonly (readonly [name: RegExp, ms: number])[] = [
  [/^(ms|msecs?|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
];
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

/** Such as 10s or 1h30m. A bare number means seconds, as it does for `sleep` and `etcdctl`. */
function millisecondsOf(text: string, bareUnit = 's'): number {
  const written = text
    .trim()
    .toLowerCase()
    .replace(/^[\d.]+$/, `$&${bareUnit}`);
  let ms = 0;
  const rest = written.replace(/(\d+(?:\.\d+)?) ?([a-z]+) ?/gy, (_, amount: string, unit: string) => {
    ms += Number(amount) * (UNITS_OF_TIME.find(([name]) => name.test(unit))?.[1] ?? Number.NaN);
    return '';
  });
  return rest === '' ? Math.round(ms) : Number.NaN;
}

/** For an option with "ms" in its name, where a bare number means that. */
export function milliseconds(min: number, max: number): (text: string) => number {
  return (text) => {
    const ms = millisecondsOf(text, 'ms');
    if (ms >= min && ms <= max) return ms;
    throw new InvalidArgumentError(`Give milliseconds from ${min} to ${max}, such as 250 or 250ms.`);
  };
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

/** Where others reach a replica. The port may be left out. */
export function memberAddress(text: string): string {
  const given = isIPv6(text.trim()) ? `[${text.trim()}]` : text.trim();
  // A bare number is a port without its host.
  const whole = /:\d*$|^\d+$/.test(given) ? given : `${given}:${DEFAULT_PORT}`;
  address(whole);
  if (!['0.0.0.0', '[::]'].includes(new URL(`ws://${whole}`).hostname)) return whole;
  throw new InvalidArgumentError('Give the address at which others reach it. That one is for "replica --listen".');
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
