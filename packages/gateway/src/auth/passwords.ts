// Salted password hashes: scrypt, written in the PHC string format.
import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';

/** One of the settings that OWASP recommends. It takes 32 MiB. */
const COST = { ln: 15, r: 8, p: 3 } as const;
const [SALT_BYTES, HASH_BYTES] = [16, 32];
const MAX_MEMORY_BYTES = 256 * 1024 * 1024;
const PHC = /^\$scrypt\$ln=(\d\d),r=([1-9]\d?),p=([1-9]\d?)\$([A-Za-z0-9+/]{11,86})\$([A-Za-z0-9+/]{43})$/;

interface Parameters {
  readonly ln: number;
  readonly r: number;
  readonly p: number;
  readonly salt: Buffer;
}

function parse(text: string): (Parameters & { readonly hash: Buffer }) | undefined {
  const [, ...fields] = PHC.exec(text) ?? [];
  const [ln = 0, r = 0, p = 0] = fields.map(Number);
  const [salt, hash] = fields.slice(3).map((field) => Buffer.from(field, 'base64'));
  // The second bound is scrypt's own.
  return salt && hash && 128 * r * 2 ** ln < MAX_MEMORY_BYTES && ln < 16 * r ? { ln, r, p, salt, hash } : undefined;
}

function format({ ln, r, p, salt }: Parameters, hash: Buffer): string {
  const base64 = (bytes: Buffer): string => bytes.toString('base64').replace(/=+$/, '');
  return `$scrypt$ln=${ln},r=${r},p=${p}$${base64(salt)}$${base64(hash)}`;
}

function derive(password: string, { ln, r, p, salt }: Parameters): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const options = { N: 2 ** ln, r, p, maxmem: 2 * MAX_MEMORY_BYTES };
    scrypt(password, salt, HASH_BYTES, options, (error, hash) => (error ? reject(error) : resolve(hash)));
  });
}

export function isPasswordHash(text: string): boolean {
  return parse(text) !== undefined;
}

export async function hashPassword(password: string): Promise<string> {
  const parameters = { ...COST, salt: randomBytes(SALT_BYTES) };
  return format(parameters, await derive(password, parameters));
}

/** Without a hash it takes as long to say no, so that its time does not tell which users there are. */
export async function verifyPassword(password: string, passwordHash: string | undefined): Promise<boolean> {
  const stored = passwordHash === undefined ? undefined : parse(passwordHash);
  const hash = await derive(password, stored ?? { ...COST, salt: Buffer.alloc(SALT_BYTES) });
  return stored !== undefined && timingSafeEqual(hash, stored.hash);
}
