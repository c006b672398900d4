// Random commands on a few keys, which are chosen to be prefixes of each other and to hold the extreme bytes.

import { type Command, type Operation, RelationValues, SortFieldValues } from '@strongkv/wire';
import fc from 'fast-check';
import * as make from './commands.js';

const key = fc.constantFrom('\0', 'a', 'a\0', 'a\0\0', 'aa', 'ab', 'b', 'c', '\xff', '\xff\xff');
const keys = fc.oneof(key, fc.tuple(key, key), fc.tuple(key, fc.constant('\0')));
const value = fc.constantFrom('', 'x', 'y', 'xy');
const lease = fc.constantFrom(1n, 2n, 3n);
const revision = fc.integer({ min: 1, max: 24 });
const flag = fc.boolean();

function rarely<Value>(arbitrary: fc.Arbitrary<Value>, usual: Value): fc.Arbitrary<Value> {
  return fc.oneof({ arbitrary: fc.constant(usual), weight: 2 }, arbitrary);
}

const bound = rarely(revision, 0);
const rangeOptions = fc.record({
  revision: fc.oneof(fc.constant(0), revision),
  limit: fc.nat(3),
  reverse: flag,
  keysOnly: rarely(flag, false),
  countOnly: rarely(flag, false),
  sortBy: rarely(fc.constantFrom(...SortFieldValues), 'BY_KEY'),
  filter: fc.option(fc.record({ minCreate: bound, maxCreate: bound, minMod: bound, maxMod: bound }), {
    nil: undefined,
    freq: 2,
  }),
});

const get = fc.tuple(keys, rangeOptions).map((args) => make.get(...args));
const del = fc.tuple(keys, fc.record({ wantPrevious: flag })).map((args) => make.del(...args));
const put = fc
  .tuple(key, value, fc.record({ lease: rarely(lease, 0n), wantPrevious: flag }))
  .map((args) => make.put(...args));
const keep = fc.tuple(key, fc.record({ keepValue: flag, keepLease: flag })).map(([k, kept]) => make.put(k, '', kept));

const relation = fc.constantFrom(...RelationValues);
const numberField = fc.constantFrom('VERSION', 'CREATE_REVISION', 'MOD_REVISION', 'LEASE');
const compare = fc.oneof(
  fc.tuple(keys, fc.constant('VALUE'), relation, value).map((args) => make.compare(...args)),
  fc.tuple(keys, numberField, relation, fc.integer({ min: -1, max: 6 })).map((args) => make.compare(...args)),
);

function operation(depth: number): fc.Arbitrary<Operation> {
  const plain = fc.oneof({ arbitrary: put, weight: 4 }, { arbitrary: get, weight: 4 }, del, keep);
  if (depth === 0) return plain;
  const branch = fc.array(operation(depth - 1), { maxLength: 3 });
  const txn = fc.tuple(fc.array(compare, { maxLength: 2 }), branch, branch).map((args) => make.txn(...args));
  return fc.oneof({ arbitrary: plain, weight: 3 }, txn);
}

const command: fc.Arbitrary<Command> = fc.oneof(
  { arbitrary: operation(2), weight: 30 },
  { arbitrary: fc.tuple(lease, fc.constantFrom(3000, 8000)).map((args) => make.grantLease(...args)), weight: 4 },
  lease.map(make.renewLease),
  lease.map(make.revokeLease),
  lease.map(make.inspectLease),
  fc.constant<Command>({ type: 'listLeases' }),
  revision.map(make.compact),
);

/** Blocks of requests of commands, each block some time after the last. */
function historyOf(each: fc.Arbitrary<Command>) {
  return fc.array(
    fc.record({
      afterMs: fc.constantFrom(0, 1, 1000, 3000),
      requests: fc.array(fc.array(each, { minLength: 1, maxLength: 5 }), { maxLength: 3 }),
    }),
    { minLength: 8, maxLength: 20 },
  );
}

export const history = historyOf(command);

/** With more ranges and leases that hold several keys, and more ends of them. */
export const historyOfDeletes = historyOf(
  fc.oneof(
    { arbitrary: command, weight: 8 },
    { arbitrary: fc.tuple(key, value, lease).map(([k, v, id]) => make.put(k, v, { lease: id })), weight: 8 },
    { arbitrary: lease.map((id) => make.grantLease(id, 8000)), weight: 3 },
    lease.map(make.revokeLease),
    lease.map(make.inspectLease),
    del,
  ),
);

export const watchedKeys = keys;
