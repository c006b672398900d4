// Turns proto/*.proto into TypeScript types and codecs on protobufjs's Reader and Writer.
//
// pbjs would do, but for three needs. Replicas compare hashes of encoded results, so the encoding must be canonical
// whatever the library's version. Peers may lie, so decoders must enforce sizes, counts and presence. And the
// protocol's switches should be exhaustive, so a oneof must be a discriminated union.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import protobuf from 'protobufjs';

const PROTO = new URL('../proto/', import.meta.url);
const OUTPUT = new URL('../src/generated/', import.meta.url);
const VARINT = 0;
const FIXED64 = 1;
const DELIMITED = 2;

// In the generated code, `w` is the Writer, `d` the Decoder, `m` the message, and `c` the module encoding/codec.ts.
const scalar = (type, wire, zero, isSet, read, write) => ({ type, wire, zero, isSet, read, write });
const nonZero = (value) => `${value} !== 0`;
const nonEmpty = (value) => `${value}.length > 0`;
const nonZeroBigint = (value) => `${value} !== 0n`;
const writerMethod = (name) => (value) => `w.${name}(${value})`;
const codecFunction = (name) => (value) => `c.${name}(w, ${value})`;
const SCALARS = {
  bool: scalar('boolean', VARINT, 'false', (value) => value, 'd.reader.bool()', writerMethod('bool')),
  uint32: scalar('number', VARINT, '0', nonZero, 'd.reader.uint32()', codecFunction('writeUint32')),
  uint64: scalar('number', VARINT, '0', nonZero, 'd.uint64()', codecFunction('writeUint64')),
  sfixed64: scalar('bigint', FIXED64, '0n', nonZeroBigint, 'd.sfixed64()', codecFunction('writeSfixed64')),
  string: scalar('string', DELIMITED, "''", nonEmpty, 'd.reader.string()', codecFunction('writeString')),
  bytes: scalar('Uint8Array', DELIMITED, 'EMPTY', nonEmpty, 'd.reader.bytes()', writerMethod('bytes')),
};

/** How one value of a field is typed, read and written. */
function shapeOf(field) {
  const target = field.resolve().resolvedType;
  if (!target) return SCALARS[field.type];
  const { name } = target;
  if (target instanceof protobuf.Enum) {
    const zero = `'${Object.keys(target.values)[0]}'`;
    const write = (v) => `w.uint32(${name}Values.indexOf(${v}))`;
    return scalar(name, VARINT, zero, (v) => `${v} !== ${zero}`, `d.enumValue(${name}Values)`, write);
  }
  const write = (v) => `w.fork(); write${name}(w, ${v}); w.ldelim()`;
  const members = target.fieldsArray.map((each) => each.name);
  return { type: name, wire: DELIMITED, read: `d.nested(read${name})`, write, members };
}

function describe(field) {
  const shape = shapeOf(field);
  if (field.repeated && shape.wire !== DELIMITED) throw new Error(`${field.fullName}: packed fields are unsupported`);
  return {
    ...shape,
    name: field.name,
    label: `'${field.parent.name}.${field.name}'`,
    tag: field.id * 8 + shape.wire,
    repeated: field.repeated,
    optional: Boolean(field.options?.proto3_optional),
    size: field.options?.['(size)'],
    limit: field.options?.['(limit)'],
  };
}

const lines = (items, format) => items.map(format).join('\n');
const writeValue = (field, value) => `{ w.uint32(${field.tag}); ${field.write(value)}; }`;

function writeField(field) {
  const value = `m.${field.name}`;
  if (field.repeated) return `for (const item of ${value}) ${writeValue(field, 'item')}`;
  if (field.optional) return `if (${value} !== undefined) ${writeValue(field, value)}`;
  return `${field.isSet ? `if (${field.isSet(value)}) ` : ''}${writeValue(field, value)}`;
}

function declareField({ name, type, repeated, optional, zero, size }) {
  if (repeated) return `const _${name}: ${type}[] = [];`;
  return optional || size || !zero ? `let _${name}: ${type} | undefined;` : `let _${name}: ${type} = ${zero};`;
}

/** `seen` has a bit for each singular field. */
function readField(field, index) {
  if (index > 30) throw new Error(`${field.label}: a message has room for 31 fields`);
  const once = field.repeated ? '' : `seen = d.once(seen, ${2 ** index}, ${field.label}); `;
  const local = `_${field.name}`;
  const value = field.size ? `c.sized(${field.read}, ${field.size}, ${field.label})` : field.read;
  const store = field.repeated ? `${local}.push(${value});` : `${local} = ${value};`;
  const check = field.limit ? ` c.limited(${local}.length, '${field.limit}', ${field.label});` : '';
  return `case ${field.tag}: ${once}${store}${check} break;`;
}

function returnField({ name, label, repeated, optional, zero, size }) {
  const isRequired = !repeated && !optional && (size || !zero);
  return `${name}: ${isRequired ? `c.required(_${name}, ${label})` : `_${name}`},`;
}

const readLoop = (cases) => `while (d.reader.pos < end) {
const tag = d.reader.tag();
switch (tag) {
${cases}
default: d.skip(tag);
}
}`;

const typeField = (f) => `readonly ${f.name}${f.optional ? '?' : ''}: ${f.repeated ? `readonly ${f.type}[]` : f.type};`;

const record = (name, fields) => `export interface ${name} {
${lines(fields, typeField)}
}
function write${name}(w: c.Writer, m: ${name}): void {
${lines(fields, writeField)}
}
function read${name}(d: c.Decoder, end: number): ${name} {
${lines(fields, declareField)}
${fields.some((field) => !field.repeated) ? 'let seen = 0;' : ''}
${readLoop(lines(fields, readField))}
return {
${lines(fields, returnField)}
};
}`;

/** Copies field by field, because V8 is slow to spread into an object that already has a field. */
function readVariant({ tag, name, label, read, members }) {
  const start = `case ${tag}: if (m) d.onRepeat(${label});`;
  if (members.length === 0) return `${start} ${read}; m = { type: '${name}' }; break;`;
  const fields = members.map((member) => `${member}: v.${member}`).join(', ');
  return `${start} { const v = ${read}; m = { type: '${name}', ${fields} }; break; }`;
}

const union = (name, fields) => `export type ${name} =
${lines(fields, (f) => `| ({ readonly type: '${f.name}' } & ${f.type})`)};
function write${name}(w: c.Writer, m: ${name}): void {
switch (m.type) {
${lines(fields, (f) => `case '${f.name}': ${writeValue(f, 'm')} break;`)}
}
}
function read${name}(d: c.Decoder, end: number): ${name} {
let m: ${name} | undefined;
${readLoop(lines(fields, readVariant))}
return c.required(m, '${name}');
}`;

function declaration(node) {
  const { name } = node;
  if (node instanceof protobuf.Enum) {
    if (Object.values(node.values).some((number, index) => number !== index)) throw new Error(`${name} has a gap`);
    return `export const ${name}Values = ${JSON.stringify(Object.keys(node.values))} as const;
export type ${name} = (typeof ${name}Values)[number];`;
  }
  const fields = node.fieldsArray.toSorted((a, b) => a.id - b.id).map(describe);
  return `${node.oneofs?.type ? union(name, fields) : record(name, fields)}
export const ${name}: c.Codec<${name}> = c.codec('${name}', write${name}, read${name});`;
}

export function generateCodecs() {
  const root = new protobuf.Root();
  for (const file of readdirSync(PROTO).sort()) {
    if (file !== 'options.proto') protobuf.parse(readFileSync(new URL(file, PROTO), 'utf8'), root);
  }
  mkdirSync(OUTPUT, { recursive: true });
  writeFileSync(
    new URL('messages.ts', OUTPUT),
    `// Generated from proto/ by codegen/generate.js. Do not edit.
import { EMPTY } from '../encoding/bytes.js';
import * as c from '../encoding/codec.js';

${root.lookup('strongkv').nestedArray.map(declaration).join('\n\n')}
`,
  );
}
