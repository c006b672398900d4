import type { ReplicaStatus, Status, StoreClient } from '@strongkv/client';
import type { Command } from 'commander';
import { describeLie, type ProvenLie, provenLieOf } from '../../files/evidence-file.js';
import { type ClientFlags, clientCommand, withClient } from '../../options/connection.js';
import { examples } from '../../options/parsers.js';
import { byteSize, print, table } from '../../output/print.js';
import { checkedStatus, describeFaults, requireReachable } from './describe-faults.js';
import { delayText, describeMargin } from './describe-margin.js';

interface Report extends Status {
  readonly evidence: readonly ProvenLie[];
}

export function registerStatus(program: Command): void {
  clientCommand(program, 'status')
    .description('ask each replica how it is; this needs no quorum, and fails only if none answers')
    .summary('ask each replica how it is')
    .addHelpText('after', examples('strongkv status', 'strongkv status --json | jq .canCommit'))
    .action(status);
}

async function status(flags: ClientFlags): Promise<void> {
  const report = await withClient(flags, fetchReport, { waitForQuorum: false });
  await print(flags, report, [
    ...replicaTable(report),
    '',
    summary(report),
    ...describeFaults(report),
    ...describeConflicts(report),
    ...describeMargin(report),
    ...report.tolerance.text,
  ]);
  requireReachable(report);
}

async function fetchReport(kv: StoreClient): Promise<Report> {
  const { status, accusations } = await checkedStatus(kv);
  return { ...status, evidence: accusations.map(provenLieOf) };
}

function replicaTable({ replicas, observers, sender }: Report): string[] {
  const rowOf = (replica: ReplicaStatus): string[] => {
    const { id, address } = replica;
    const role = observers.includes(replica) ? ', observer' : id === sender ? ', sender' : '';
    if (!replica.up) return [id, address, `unreachable${role}`];
    const { height, revision, usedBytes, digest, delay } = replica;
    const figures = [String(height), String(revision), byteSize(usedBytes), delay ? delayText(delay.ms) : ''];
    const state = replica.fault ? `up, FAULT (${replica.fault.cause})` : 'up';
    return [id, address, `${state}${role}`, ...figures, digest.slice(0, 16)];
  };
  return table([
    ['REPLICA', 'ADDRESS', 'STATE', 'HEIGHT', 'REVISION', 'SIZE', 'DELAY', 'DIGEST'],
    ...[...replicas, ...observers].map(rowOf),
  ]);
}

function summary({ replicas, faults, hasQuorum, canCommit, epoch }: Report): string {
  const count = `${replicas.filter(({ up }) => up).length} of ${replicas.length} up`;
  const needed = `writes need ${replicas.length - faults}`;
  if (!hasQuorum) return `NO QUORUM: ${count}, ${needed}`;
  if (!canCommit) return `NO QUORUM: ${count}, but ${needed} that work together`;
  return `${count}, ${needed}; epoch ${epoch ?? 'unknown'}`;
}

function describeConflicts({ replicas: members, observers, evidence }: Report): string[] {
  const replicas = [...members, ...observers];
  const problems = replicas.flatMap((replica) => {
    if (!replica.up || replica.fault?.cause === 'diverged') return [];
    const others = replicas.filter(({ height, digest }) => height === replica.height && digest !== replica.digest);
    const agreeing = replicas.filter(({ digest }) => digest === replica.digest);
    if (others.length < agreeing.length) return [];
    return `${replica.id}: its digest differs from that of ${others.map(({ id }) => id).join(', ')} at the same height`;
  });
  const remedy = 'keep the proof with "strongkv evidence export", and replace that replica';
  return [...problems, ...evidence.map((lie) => `EVIDENCE: ${describeLie(lie)}: ${remedy}`)];
}
