// The measured delay against Δ, in plain words.
import type { ReplicaUp, Status } from '@strongkv/client';
import { isMarginThin } from '@strongkv/wire';

export const delayText = (ms: number): string => `${ms < 10 ? ms.toFixed(1) : Math.ceil(ms)} ms`;

/** A replica is called slow only on its own report, and a link only if both ends agree. So a liar can blame no other. */
export function describeMargin({ replicas, deltaMs, hasQuorum }: Status): string[] {
  const measured = replicas.flatMap((replica) => (replica.up && replica.delay ? { ...replica.delay, replica } : []));
  const against = (ms: number): string =>
    ms > deltaMs
      ? `${delayText(ms)}, which is over Δ and was a fault while it lasted`
      : `${delayText(ms)}, which leaves a thin margin to Δ`;

  const slow = measured.flatMap(({ replica, ms, syncMs, pauseMs }) => {
    const parts = `disk sync ${delayText(syncMs)}, pause ${delayText(pauseMs)}`;
    return isMarginThin(ms, deltaMs) ? `${replica.id}: messages took up to ${against(ms)} (${parts})` : [];
  });
  const quick = measured.filter(({ ms }) => !isMarginThin(ms, deltaMs)).map(({ replica }) => replica);
  const slowLinks = quick.flatMap((one, index) =>
    quick.slice(index + 1).flatMap((other) => {
      const ms = Math.min(delayTo(one, other), delayTo(other, one));
      return isMarginThin(ms, deltaMs) ? `${one.id} and ${other.id}: messages between them took ${against(ms)}` : [];
    }),
  );
  const findings = [...slow, ...slowLinks];
  if (findings.length > 0) {
    return [
      ...findings,
      'These are the worst of the last minute, and count as a fault only while they go on.',
      `Δ is ${deltaMs} ms. If such delays are usual, raise it: "strongkv member set --delta-ms".`,
    ];
  }
  if (!hasQuorum || measured.length === 0) return [];
  const worst = delayText(Math.max(...measured.map(({ ms }) => ms)));
  return [`In the last minute, messages reached a quorum within ${worst}; Δ is ${deltaMs} ms.`];
}

function delayTo(from: ReplicaUp, to: ReplicaUp): number {
  return from.delay?.peers.find(({ id }) => id === to.id)?.ms ?? 0;
}
