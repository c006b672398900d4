// Signatures that only a key's own holder can make, and on which Ed25519 libraries differ.
import { createHash } from 'node:crypto';
import { Point } from '@noble/ed25519';
import { concatBytes, fromHex, type Signer, toHex, utf8 } from '@strongkv/wire';

const { n: L, p: P } = Point.CURVE();
const SIGN_BIT = 1n << 255n;

const sha512 = (...parts: Uint8Array[]): Uint8Array =>
  createHash('sha512')
    .update(concatBytes(...parts))
    .digest();
const numberOf = (bytes: Uint8Array): bigint => BigInt(`0x${toHex(bytes.toReversed())}`);
const bytesOf = (number: bigint): Uint8Array => fromHex(number.toString(16).padStart(64, '0')).toReversed();
const scalarOf = (...parts: Uint8Array[]): bigint => numberOf(sha512(...parts)) % L;

const OF_ORDER_8 = Point.fromHex('c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a');
const EIGHT = [0, 1, 2, 3, 4, 5, 6, 7];

/** The point `base` × B + `torsion` × T, where T has order 8, in one of its encodings. */
interface KnownPoint {
  readonly base: bigint;
  readonly torsion: number;
  readonly bytes: Uint8Array;
}

function knownPoint(base: bigint, torsion: number): KnownPoint {
  const bytes = Point.BASE.multiplyUnsafe(base)
    .add(OF_ORDER_8.multiplyUnsafe(BigInt(torsion)))
    .toBytes();
  return { base, torsion, bytes };
}

/** The 8 points of small order, and their 6 other encodings: y + p, and a sign for an x of zero. */
export const SMALL_ORDER: readonly KnownPoint[] = EIGHT.flatMap((torsion) => {
  const point = knownPoint(0n, torsion);
  const { x, y } = Point.fromBytes(point.bytes);
  const signs = x === 0n ? [0n, SIGN_BIT] : [(x & 1n) * SIGN_BIT];
  const numbers = [y, y + P].filter((each) => each < SIGN_BIT).flatMap((each) => signs.map((sign) => each + sign));
  return numbers.map((number) => ({ ...point, bytes: bytesOf(number) }));
});

/** The equation always holds once multiplied by the cofactor. `isExact` says whether it holds without. */
function sign(a: KnownPoint, r: KnownPoint, message: Uint8Array) {
  const k = scalarOf(r.bytes, a.bytes, message);
  const signature = concatBytes(r.bytes, bytesOf((r.base + k * a.base) % L));
  return { publicKey: a.bytes, message, signature, isExact: (BigInt(r.torsion) + k * BigInt(a.torsion)) % 8n === 0n };
}

/** Tries messages until the equation without the cofactor holds, or fails, as wanted. */
function signSuchThat(isExact: boolean, a: KnownPoint, r: KnownPoint) {
  for (let attempt = 0; attempt < 1000; attempt++) {
    const signed = sign(a, r, utf8(`message ${attempt}`));
    if (signed.isExact === isExact) return signed;
  }
  throw new Error('no message gives such a signature');
}

/** Signs with a real key, and adds a point of order 8 to each R. */
export function torsionSigner(secretKey: Uint8Array): Signer {
  const head = sha512(secretKey).slice(0, 32);
  const a = knownPoint(((numberOf(head) & (SIGN_BIT - 8n)) | (SIGN_BIT >> 1n)) % L, 0);
  return {
    publicKey: a.bytes,
    sign: (message) => sign(a, knownPoint(scalarOf(secretKey, message), 1), message).signature,
  };
}

/** Each kind, with the verdict that libsodium's rules give it. */
export function craftedSignatures(seed: number) {
  let drawn = 0;
  const point = (torsion = 0): KnownPoint => knownPoint(scalarOf(utf8(`${seed} ${drawn++}`)), torsion);
  const honest = EIGHT.map((index) => sign(point(), point(), new Uint8Array(index * 40).fill(seed)));
  const [first] = honest;
  const withS = (signed: typeof first, s: bigint) => ({
    ...signed,
    signature: concatBytes(signed.signature.subarray(0, 32), bytesOf(s)),
  });
  const withR = (r: Uint8Array) => ({ ...first, signature: concatBytes(r, first.signature.subarray(32)) });
  const torsions = EIGHT.slice(1);
  // An odd multiple of T has order 8, so some message makes it cancel any torsion in R.
  const mixedPairs = [1, 3, 5, 7].flatMap((ofA) => torsions.map((ofR) => [point(ofA), point(ofR)] as const));
  const aboveP = Array.from({ length: 19 }, (_, y) => P + BigInt(y)).flatMap((y) => [y, y + SIGN_BIT].map(bytesOf));
  const offCurve = bytesOf(2n);
  const resized = (bytes: Uint8Array) => [
    bytes.subarray(0, 0),
    bytes.subarray(0, -1),
    concatBytes(bytes, Uint8Array.of(0)),
  ];

  const accepted = {
    'an honest signature': honest,
    'torsion in A that the hash cancels': torsions.map((ofA) => signSuchThat(true, point(ofA), point())),
    'torsion in A and R that cancels': mixedPairs.map(([a, r]) => signSuchThat(true, a, r)),
  };
  const refused = {
    'another message': honest.map((signed) => ({ ...signed, message: utf8('another') })),
    'torsion in R': torsions.map((ofR) => signSuchThat(false, point(), point(ofR))),
    'torsion in A that remains': torsions.map((ofA) => signSuchThat(false, point(ofA), point())),
    'torsion in A and R that remains': mixedPairs.map(([a, r]) => signSuchThat(false, a, r)),
    'an A of small order': SMALL_ORDER.map((a) => signSuchThat(true, a, point())),
    'an R of small order': SMALL_ORDER.flatMap((r) => [
      signSuchThat(true, point(1), r),
      sign(point(), r, first.message),
    ]),
    'an A and an R of small order': SMALL_ORDER.flatMap((a) => SMALL_ORDER.map((r) => sign(a, r, first.message))),
    'a y of p or more': aboveP.flatMap((bytes) => [{ ...first, publicKey: bytes }, withR(bytes)]),
    'a point off the curve': [{ ...first, publicKey: offCurve }, withR(offCurve)],
    'S plus a multiple of L': honest.flatMap((signed) => {
      return [1n, 2n, 8n, 14n].map((times) => withS(signed, numberOf(signed.signature.subarray(32)) + times * L));
    }),
    'an S at a bound': [0n, L - 1n, L, 2n ** 256n - 1n].map((s) => withS(first, s)),
    'a wrong length': [
      ...resized(first.publicKey).map((publicKey) => ({ ...first, publicKey })),
      ...resized(first.signature).map((signature) => ({ ...first, signature })),
    ],
  };
  return [
    ...Object.entries(accepted).map(([kind, cases]) => ({ kind, isValid: true, cases })),
    ...Object.entries(refused).map(([kind, cases]) => ({ kind, isValid: false, cases })),
  ];
}
