import type { Election, Entry } from '@strongkv/client';
import { type Command, Option } from 'commander';
import { type ClientFlags, clientCommand, withServiceClient } from '../../options/connection.js';
import { exactBytes } from '../../options/keys.js';
import { examples } from '../../options/parsers.js';
import { bytesJson, escaped, type JsonObject } from '../../output/entries.js';
import { print } from '../../output/print.js';
import { UsageError } from '../../process/failure.js';
import { stopSignal } from '../../process/signals.js';
import { checkName, holdUntil, ttlOption } from './hold-lock.js';

interface ElectFlags extends ClientFlags {
  readonly ttl?: number;
  readonly observe?: boolean;
}

export function registerElect(program: Command): void {
  clientCommand(program, 'elect')
    .description('stand for election and lead until Ctrl-C, or print the value of the leader')
    .summary('stand for election, or see who leads')
    .argument('<name>', 'the election')
    .argument('[value]', 'stand with this value, such as an address, and print it when elected')
    .addOption(ttlOption())
    .addOption(new Option('--observe', 'print each leader in turn, and an empty line for none').conflicts('ttl'))
    .addHelpText(
      'after',
      examples('strongkv elect primary db-1:5432', 'strongkv elect primary', 'strongkv elect primary --observe'),
    )
    .action(elect);
}

async function elect(name: string, text: string | undefined, flags: ElectFlags): Promise<void> {
  checkName(name);
  if (text !== undefined && flags.observe) throw new UsageError('give either a value, or --observe');
  const value = text === undefined ? undefined : exactBytes(text, 'the value', 'choose another');
  await withServiceClient(flags, async (kv) => {
    const election = kv.election(name);
    if (value) return lead(election, value, flags);
    if (flags.observe) {
      for await (const leader of election.observe()) await printLeader(leader, flags);
      return;
    }
    const leader = await election.leader();
    if (!leader) throw new Error('the election has no leader: give a value to stand for it');
    await printLeader(leader, flags);
  });
}

async function lead(election: Election, value: Uint8Array, flags: ElectFlags): Promise<void> {
  const stop = stopSignal();
  const leadership = await election.campaign(value, { ttlMs: flags.ttl, signal: stop }).catch((error: unknown) => {
    if (!stop.aborted) throw error;
  });
  if (!leadership) return;
  try {
    await printLeader({ key: leadership.key, createRevision: leadership.token, value }, flags);
    await holdUntil(stop, 'the leadership', leadership);
  } finally {
    if (!leadership.signal.aborted) await leadership.resign();
  }
}

type Leader = Pick<Entry, 'key' | 'createRevision' | 'value'>;

function printLeader(leader: Leader | undefined, flags: ElectFlags): Promise<void> {
  if (!leader) return print(flags, { leader: null }, '');
  const json: JsonObject = { key: leader.key, token: leader.createRevision, ...bytesJson('value', leader.value) };
  return print(flags, { leader: json }, escaped(leader.value));
}
