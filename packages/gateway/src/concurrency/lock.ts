// The Lock service.
import { EMPTY } from '@strongkv/wire';
import type { UnaryHandler } from '../calls/handlers.js';
import type { Response } from '../messages.js';
import { deleteOf, reachFront, recipeError } from './queue.js';

interface LockRequest {
  readonly name: Uint8Array;
  readonly lease: bigint;
}

export const lock: UnaryHandler<LockRequest, Response & { key: Uint8Array }> = async (user, request, call) => {
  const turn = await reachFront(user, { ...request, value: EMPTY }, call);
  if (!turn) throw recipeError('mutex: session is expired');
  return { header: user.backend.header(turn.revision), key: turn.own.key };
};

export const unlock: UnaryHandler<{ key: Uint8Array }, Response> = async ({ backend }, { key }, call) => {
  return { header: backend.header((await backend.run('delete', deleteOf(key), call)).revision) };
};
