// Keys and ranges of keys, as they are given on the command line.

import type { KeyRange } from '@strongkv/client';
import { fromHex, utf8 } from '@strongkv/wire';
import { Option } from 'commander';
import { UsageError } from '../process/failure.js';

export interface KeyFlags {
  readonly hex?: boolean;
}

/** For a command whose argument is one key, unless these make it the start of a range. */
export interface TargetFlags extends KeyFlags {
  readonly prefix?: boolean;
  readonly end?: string;
}

export interface BoundFlags extends KeyFlags {
  readonly start?: string;
  readonly end?: string;
}

export const hexOption = (): Option => new Option('--hex', 'keys in the arguments are hexadecimal');
export const prefixOption = (): Option => new Option('--prefix', 'every key that starts with KEY').conflicts('end');
export const endOption = (): Option => new Option('--end <key>', 'every key from KEY up to, but without, this one');

/** Node has already replaced an argument's bytes that are not UTF-8, so using it would store something else. */
export function exactBytes(argument: string, name: string, remedy: string): Uint8Array {
  if (argument.includes('\uFFFD')) throw new UsageError(`${name} is not valid UTF-8: ${remedy}`);
  return utf8(argument);
}

/** A prefix or a bound, which may be empty. */
export function boundOf(argument: string, { hex }: KeyFlags): Uint8Array {
  if (!hex) return exactBytes(argument, 'a key', 'give it with --hex');
  if (!/^([0-9a-f]{2})*$/i.test(argument)) throw new UsageError('with --hex, a key is pairs of hexadecimal digits');
  return fromHex(argument);
}

export function keyOf(argument: string, flags: KeyFlags): Uint8Array {
  if (argument === '') throw new UsageError('the key is empty: give one of at least one byte');
  return boundOf(argument, flags);
}

/** Undefined if the argument stands for one key. */
export function rangeFrom(argument: string, flags: TargetFlags): KeyRange | undefined {
  if (flags.prefix) return { prefix: boundOf(argument, flags) };
  return flags.end === undefined ? undefined : { start: boundOf(argument, flags), end: boundOf(flags.end, flags) };
}

/** The range of a command that takes either a prefix as its argument, or --start and --end. */
export function prefixOrBounds(argument: string | undefined, flags: BoundFlags): KeyRange {
  const [prefix, start, end] = [argument, flags.start, flags.end].map((text) =>
    text === undefined ? undefined : boundOf(text, flags),
  );
  if (prefix && (start || end)) throw new UsageError('give either a prefix, or --start and --end');
  return { prefix, start, end };
}
