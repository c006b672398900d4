// Who a call is from, and the Auth service.
import type { UnaryHandler } from '../calls/handlers.js';
import type { Metadata } from '../calls/wire-call.js';
import { type EtcdError, etcdError } from '../errors.js';
import { GATEWAY_LIMITS } from '../limits.js';
import type { Response } from '../messages.js';
import type { UserContext } from '../user-context.js';
import { PasswordChecker } from './password-checker.js';
import { Tokens } from './tokens.js';
import type { GatewayUser } from './users-file.js';

interface ConnectedUser extends GatewayUser {
  readonly context: UserContext;
}

interface AuthenticateRequest {
  readonly name: string;
  readonly password: string;
}

export class Authenticator {
  private readonly tokens: Tokens<ConnectedUser>;
  private readonly passwords = new PasswordChecker();

  /** Without users, authentication is off, and every call acts as `own`. */
  constructor(
    private readonly own: UserContext,
    private readonly users: readonly ConnectedUser[] | undefined,
    tokenTtlMs: number,
  ) {
    this.tokens = new Tokens(users ?? [], own.backend.kv.cluster.id, tokenTtlMs);
  }

  /** As in etcd, a token comes before a certificate. */
  identify({ token, peer: { certificateName } }: Metadata): UserContext | EtcdError {
    if (!this.users) return this.own;
    if (token !== undefined) return this.tokens.userOf(token)?.context ?? etcdError('invalid-token');
    if (certificateName === undefined) return etcdError('no-user');
    const user = this.users.find((each) => each.certificateName === certificateName.normalize());
    return user?.context ?? etcdError('permission-denied', "no user has the certificate's name");
  }

  readonly authenticate: UnaryHandler<AuthenticateRequest, Response & { token: string }> = async (
    { backend },
    { name: given, password },
    { metadata },
  ) => {
    if (!this.users) throw etcdError('auth-off');
    if (Buffer.byteLength(password) > GATEWAY_LIMITS.passwordBytes) throw etcdError('auth-failed');
    const name = given.normalize();
    const user = this.users.find((each) => each.name === name);
    const isRight = await this.passwords.isRight({ name, password, address: metadata.peer.address }, user);
    if (!user || !isRight) throw etcdError('auth-failed');
    return { header: backend.header(backend.latestRevision), token: this.tokens.issue(user) };
  };

  readonly status: UnaryHandler<object, Response & { enabled: boolean; authRevision: number }> = ({ backend }) => {
    return { header: backend.header(backend.latestRevision), enabled: this.users !== undefined, authRevision: 1 };
  };
}
