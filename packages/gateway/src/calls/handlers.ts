import type { UserContext } from '../user-context.js';
import type { StreamCall } from './stream-call.js';
import type { UnaryCall } from './unary-call.js';

export type UnaryHandler<Request, Response> = (
  user: UserContext,
  request: Request,
  call: UnaryCall,
) => Response | Promise<Response>;

/** The stream ends well when the handler returns. */
export type StreamHandler<Request, Response> = (
  user: UserContext,
  stream: StreamCall<Request, Response>,
) => Promise<void>;
