// Random messages of every type, made from the .proto files by protobufjs's reflection and not by our generator.
import { readdirSync, readFileSync } from 'node:fs';
import fc from 'fast-check';
import protobuf from 'protobufjs';

const PROTO = new URL('../proto/', import.meta.url);
const MAX_DEPTH = 7;

const root = new protobuf.Root();
for (const file of readdirSync(PROTO)) {
  if (file !== 'options.proto') protobuf.parse(readFileSync(new URL(file, PROTO), 'utf8'), root);
}

export const TYPES: protobuf.Type[] = (root.lookup('strongkv') as protobuf.Namespace).nestedArray.filter(
  (node) => node instanceof protobuf.Type,
);

/** One value, as our codecs take it and as protobufjs does. */
export interface Sample {
  readonly ours: unknown;
  readonly theirs: unknown;
  readonly isDefault: boolean;
}

function scalar<Value>(values: fc.Arbitrary<Value>, convert: (value: Value) => unknown): fc.Arbitrary<Sample> {
  return values.map((ours) => ({
    ours,
    theirs: convert(ours),
    isDefault: ours instanceof Buffer ? !ours.length : !ours,
  }));
}

const same = (value: unknown): unknown => value;

function sampleValue(field: protobuf.Field, depth: number): fc.Arbitrary<Sample> {
  const target = field.resolve().resolvedType;
  if (target instanceof protobuf.Type) return sampleMessage(target, depth + 1);
  if (target) {
    const names = fc.constantFrom(...Object.keys(target.values));
    return names.map((name) => ({ ours: name, theirs: name, isDefault: target.values[name] === 0 }));
  }
  const size: number | undefined = field.options?.['(size)'];
  const bytes = fc.uint8Array({ minLength: size ?? 0, maxLength: size ?? 200, size: 'medium' });
  const scalars: Record<string, fc.Arbitrary<Sample>> = {
    bool: scalar(fc.boolean(), same),
    uint32: scalar(fc.integer({ min: 0, max: 2 ** 32 - 1 }), same),
    uint64: scalar(fc.oneof(fc.maxSafeNat(), fc.constantFrom(0, 127, 128, 2 ** 32 - 1, 2 ** 32, 2 ** 53 - 1)), String),
    sfixed64: scalar(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), String),
    string: scalar(fc.string({ unit: 'binary' }), same),
    bytes: scalar(
      bytes.map((each) => Buffer.from(each)),
      same,
    ),
  };
  const values = scalars[field.type];
  if (!values) throw new Error(`no samples of ${field.type}`);
  return values;
}

function sampleField(field: protobuf.Field, depth: number): fc.Arbitrary<Sample | undefined> {
  if (field.options?.proto3_optional) {
    const present = sampleValue(field, depth).map((sample) => ({ ...sample, isDefault: false }));
    return fc.option(present, { nil: undefined });
  }
  if (!field.repeated) return sampleValue(field, depth);
  const lists = depth > MAX_DEPTH ? fc.constant([]) : fc.array(sampleValue(field, depth), { maxLength: 2 });
  return lists.map((list: readonly Sample[]) => ({
    ours: list.map(({ ours }) => ours),
    theirs: list.map(({ theirs }) => theirs),
    isDefault: list.length === 0,
  }));
}

function sampleVariant(field: protobuf.Field, depth: number): fc.Arbitrary<Sample> {
  return sampleValue(field, depth).map(({ ours, theirs }) => ({
    ours: { type: field.name, ...(ours as object) },
    theirs: { [field.name]: theirs },
    isDefault: false,
  }));
}

export function sampleMessage(type: protobuf.Type, depth = 0): fc.Arbitrary<Sample> {
  const fields = type.fieldsArray;
  if (type.oneofs?.type) return fc.oneof(...fields.map((field) => sampleVariant(field, depth)));
  return fc.tuple(...fields.map((field) => sampleField(field, depth))).map((samples) => {
    const ours: Record<string, unknown> = {};
    const theirs: Record<string, unknown> = {};
    for (const [index, { name }] of fields.entries()) {
      const sample = samples[index];
      ours[name] = sample?.ours;
      if (sample && !sample.isDefault) theirs[name] = sample.theirs;
    }
    return { ours, theirs, isDefault: false };
  });
}

/** Noise alone rarely gets past a first field, so most samples are valid frames with a few bytes spliced in. */
export function mutationsOf(frames: fc.Arbitrary<Uint8Array>): fc.Arbitrary<Uint8Array> {
  const splice = fc.tuple(fc.nat(), fc.nat(3), fc.uint8Array({ maxLength: 3 }));
  const mutated = fc.tuple(frames, fc.array(splice, { minLength: 1, maxLength: 3 })).map(([frame, splices]) => {
    const bytes = [...frame];
    for (const [at, removed, added] of splices) bytes.splice(at % (bytes.length + 1), removed, ...added);
    return Uint8Array.from(bytes);
  });
  return fc.oneof({ weight: 4, arbitrary: mutated }, fc.uint8Array({ maxLength: 40 }));
}
