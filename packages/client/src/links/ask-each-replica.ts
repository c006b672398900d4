// A question to every replica. Each speaks for itself: there is no vote, and so no need for a quorum.
import { ClientMessage, type Member, type ReplicaMessage } from '@strongkv/wire';
import type { Terms } from '../core/ports.js';
import { now } from '../deadline-timer.js';
import { CLIENT_LIMITS } from '../limits.js';
import type { ClusterConnection, LinkEvent } from './cluster-connection.js';

/** The replica spoke between these two readings of our monotonic clock. */
export interface Answered<Answer> {
  readonly answer: Answer;
  readonly askedAtMs: number;
  readonly answeredAtMs: number;
}

type TimedAnswer<Answer> = Answered<Answer> | { readonly problem: string };
export type Response<Answer> = TimedAnswer<Answer> & { readonly member: Member };

/** One response for each member and observer. `pick` recognises the answer among a replica's messages. */
export async function survey<Answer>(
  connection: ClusterConnection,
  question: ClientMessage,
  pick: (message: ReplicaMessage) => Answer | undefined,
  terms: Terms,
): Promise<Response<Answer>[]> {
  const { links, core, cluster } = connection;
  const frame = ClientMessage.encode(question);
  const responses = new Map<number, TimedAnswer<Answer>>();
  const askedAtMs = new Map<number, number>();
  const ask = (replica: number): void => {
    if (!askedAtMs.has(replica)) askedAtMs.set(replica, now());
    links[replica]?.send(frame);
  };
  const take = (replica: number, event: LinkEvent): boolean => {
    if (event.type === 'epoch') return true;
    if (responses.has(replica)) return false;
    const answer = event.type === 'message' ? pick(event.message) : undefined;
    if (answer !== undefined)
      responses.set(replica, { answer, askedAtMs: askedAtMs.get(replica) ?? 0, answeredAtMs: now() });
    else if (event.type === 'down' && !event.wasStale) responses.set(replica, { problem: event.cause.message });
    else if (event.type === 'up') ask(replica);
    return responses.size === links.length;
  };
  const waitMs = Math.min(terms.timeoutMs, CLIENT_LIMITS.surveyMs + 4 * cluster.deltaMs);
  const finished = connection.observeUntil(take, terms, waitMs);
  for (const [replica, link] of links.entries()) {
    if (link.isUp) ask(replica);
    else link.dial();
  }
  await finished;
  if (connection.cluster !== cluster) return survey(connection, question, pick, terms);
  if (core.isLockedOut) throw core.connectionError();
  const silence = { problem: `it did not answer within ${waitMs} ms` };
  return [...cluster.members, ...cluster.observers].map((member, replica) => ({
    member,
    ...(responses.get(replica) ?? silence),
  }));
}
