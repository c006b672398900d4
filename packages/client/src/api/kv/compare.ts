// A transaction's conditions, from users' form to the wire's.
import { type Compare, type CompareField, EMPTY, type Relation } from '@strongkv/wire';
import { invalid } from '../../errors.js';
import { bytesOf, fieldsOf, integerOf, kindOf, leaseIdOf, RANGE_FIELDS, targetOf } from '../arguments.js';

const FIELDS = {
  value: 'VALUE',
  version: 'VERSION',
  createRevision: 'CREATE_REVISION',
  modRevision: 'MOD_REVISION',
  lease: 'LEASE',
} as const satisfies Record<string, CompareField>;

const RELATIONS = {
  equal: 'EQUAL',
  notEqual: 'NOT_EQUAL',
  less: 'LESS',
  greater: 'GREATER',
} as const satisfies Record<string, Relation>;

const KNOWN = ['key', ...RANGE_FIELDS, ...Object.keys(FIELDS)];

/** One for each condition. A condition that is present but undefined is an error, and never one that holds. */
export function comparesOf(compare: unknown, name: string): Compare[] {
  const fields = fieldsOf(compare, name, KNOWN);
  const range = targetOf(fields, `${name}.`);
  const compares = Object.entries(FIELDS)
    .filter(([label]) => label in fields)
    .flatMap(([label, field]) => {
      const at = `${name}.${label}`;
      return relationsOf(fields[label], at).map(([relation, operand]) => ({
        range,
        field,
        relation,
        value: field === 'VALUE' ? bytesOf(operand, at) : EMPTY,
        number: numberOf(field, operand, at),
      }));
    });
  if (compares.length === 0) throw invalid(`${name} has no condition: give ${Object.keys(FIELDS).join(', ')}`);
  return compares;
}

function relationsOf(condition: unknown, name: string): [Relation, unknown][] {
  const isOperand = kindOf(condition) !== 'an object' || 'id' in (condition as object);
  if (isOperand) return [['EQUAL', condition]];
  const labels = Object.keys(RELATIONS);
  const fields = fieldsOf(condition, name, labels);
  const given = Object.entries(RELATIONS).filter(([label]) => label in fields);
  if (given.length === 0) throw invalid(`${name} has no relation: give ${labels.join(', ')}`);
  return given.map(([label, relation]) => [relation, fields[label]]);
}

function numberOf(field: CompareField, operand: unknown, name: string): bigint {
  if (field === 'VALUE') return 0n;
  if (field === 'LEASE') return operand === null ? 0n : leaseIdOf(operand, name);
  return BigInt(integerOf(operand, name, 0));
}
