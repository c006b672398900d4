// A command or a result as JSON, with nothing left out.
import { toByteString, toHex } from '@strongkv/wire';
import type { Json } from '../../types/index.js';
import { formatLeaseId, isByteArray } from '../arguments.js';

const strictDecoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

export function describe(message: object): Record<string, Json> {
  // Every 64-bit integer is a lease id, but for the operand of a compare on another field.
  const holdsLease = !('field' in message) || message.field === 'LEASE';
  const describeValue = (value: unknown): Json => {
    if (isByteArray(value)) return describeBytes(value);
    if (Array.isArray(value)) return value.map(describeValue);
    if (typeof value === 'bigint') return holdsLease ? describeLease(value) : describeInteger(value);
    return typeof value === 'object' && value !== null ? describe(value) : (value as Json);
  };
  const fields = Object.entries(message).filter(([, value]) => value !== undefined);
  return Object.fromEntries(
    fields.map(([name, value]) => [name, name === 'publicKey' ? toHex(value) : describeValue(value)]),
  );
}

export function describeBytes(bytes: Uint8Array): string | { readonly base64: string } {
  try {
    return strictDecoder.decode(bytes);
  } catch {
    return { base64: btoa(toByteString(bytes)) };
  }
}

function describeLease(id: bigint): Json {
  return id === 0n ? null : formatLeaseId(id);
}

function describeInteger(value: bigint): Json {
  return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
}
