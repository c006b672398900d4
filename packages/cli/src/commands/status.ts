import type { Command } from 'commander';
import type { ReplicaStatus, Status, StoreClient } from '#client';
import { memberIndexOf, type Tolerance, toleranceOf } from '#wire';
import { examples } from '../arguments.js';
import { type ClientFlags, clientCommand, withClient } from '../connection.js';
import { type Charge, chargeOf, describeCharge } from '../evidence-file.js';
import { delayText, describeMargin } from '../members/margin.js';
import { byteSize, print, table } from '../output.js';

interface Report extends Status {
  readonly evidence: readonly Charge[];
  readonly tolerance: Tolerance;
}

export function registerStatus(program: Command): void {
  clientCommand(program, 'status')
    .description('ask each replica how it is; this needs no quorum, and fails only if none answers')
    .summary('ask each replica how it is')
    .addHelpText('after', examples('strongkv status', 'strongkv status --json | jq .hasQuorum'))
    .action(status);
}

async function status(flags: ClientFlags): Promise<void> {
  const report = await withClient(flags, fetchReport, { waitForQuorum: false });
  await print(flags, report, [
    ...replicaTable(report),
    '',
    summary(report),
    ...findings(report),
    ...describeMargin(report),
    ...report.tolerance.text,
  ]);
  if (![...report.replicas, ...report.observers].some(({ up }) => up))
    throw new Error('no replica is reachable: start them, check the network, or get a newer cluster file');
}

/** A replica's word that another has lied counts for nothing, so the evidence itself is fetched and checked. */
async function fetchReport(kv: StoreClient): Promise<Report> {
  const status = await kv.status();
  const isAnyAccused = status.replicas.some((replica) => replica.up && replica.accused.length > 0);
  const accusations = isAnyAccused ? (await kv.evidence()).accusations : [];
  const { cluster } = kv;
  const liars = accusations.flatMap(({ accused }) => memberIndexOf(cluster, accused.publicKey) ?? []);
  const faulty = status.replicas.filter(({ up }, index) => !up || liars.includes(index)).length;
  const size = { members: status.replicas.length, faults: status.faults };
  const tolerance = toleranceOf(size, cluster.deltaMs, { faulty, liars: liars.length });
  return { ...status, evidence: accusations.map(chargeOf), tolerance };
}

function replicaTable({ replicas, observers, sender }: Report): string[] {
  const rowOf = (replica: ReplicaStatus): string[] => {
    const { id, address } = replica;
    const role = observers.includes(replica) ? ', observer' : id === sender ? ', sender' : '';
    if (!replica.up) return [id, address, `unreachable${role}`];
    const { height, revision, usedBytes, digest, delay } = replica;
    const figures = [String(height), String(revision), byteSize(usedBytes), delay ? delayText(delay.ms) : ''];
    return [id, address, `up${role}`, ...figures, digest.slice(0, 16)];
  };
  return table([
    ['REPLICA', 'ADDRESS', 'STATE', 'HEIGHT', 'REVISION', 'SIZE', 'DELAY', 'DIGEST'],
    ...[...replicas, ...observers].map(rowOf),
  ]);
}

function summary({ replicas, faults, hasQuorum, epoch }: Report): string {
  const count = `${replicas.filter(({ up }) => up).length} of ${replicas.length} up`;
  const needed = `writes need ${replicas.length - faults}`;
  return hasQuorum ? `${count}, ${needed}; epoch ${epoch ?? 'unknown'}` : `NO QUORUM: ${count}, ${needed}`;
}

function findings({ replicas: members, observers, evidence }: Report): string[] {
  const replicas = [...members, ...observers];
  const problems = replicas.flatMap((replica) => {
    if (!replica.up) return `${replica.id}: ${replica.problem}`;
    const others = replicas.filter(({ height, digest }) => height === replica.height && digest !== replica.digest);
    const agreeing = replicas.filter(({ digest }) => digest === replica.digest);
    if (others.length < agreeing.length) return [];
    return `${replica.id}: its digest differs from that of ${others.map(({ id }) => id).join(', ')} at the same height`;
  });
  const remedy = 'keep the proof with "strongkv evidence export", and replace that replica';
  return [...problems, ...evidence.map((charge) => `EVIDENCE: ${describeCharge(charge)}: ${remedy}`)];
}
