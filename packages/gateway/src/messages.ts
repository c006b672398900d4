// The messages of proto/etcd.proto, as they are decoded and encoded. In a request, every 64-bit number is a bigint,
// and an enum value that we do not know is a number.
import type { Entry } from '@strongkv/wire';

type Enum<Name extends string> = Name | number;

export interface Keys {
  readonly key: Uint8Array;
  readonly rangeEnd: Uint8Array;
}

export interface RangeRequest extends Keys {
  readonly limit: bigint;
  readonly revision: bigint;
  readonly sortOrder: Enum<'NONE' | 'ASCEND' | 'DESCEND'>;
  readonly sortTarget: Enum<'KEY' | 'VERSION' | 'CREATE' | 'MOD' | 'VALUE'>;
  readonly keysOnly: boolean;
  readonly countOnly: boolean;
  readonly minModRevision: bigint;
  readonly maxModRevision: bigint;
  readonly minCreateRevision: bigint;
  readonly maxCreateRevision: bigint;
}

export interface PutRequest {
  readonly key: Uint8Array;
  readonly value: Uint8Array;
  readonly lease: bigint;
  readonly prevKv: boolean;
  readonly ignoreValue: boolean;
  readonly ignoreLease: boolean;
}

export interface DeleteRangeRequest extends Keys {
  readonly prevKv: boolean;
}

export interface Compare extends Keys {
  readonly result: Enum<'EQUAL' | 'GREATER' | 'LESS' | 'NOT_EQUAL'>;
  readonly target: Enum<'VERSION' | 'CREATE' | 'MOD' | 'VALUE' | 'LEASE'>;
  readonly version?: bigint;
  readonly createRevision?: bigint;
  readonly modRevision?: bigint;
  readonly value?: Uint8Array;
  readonly lease?: bigint;
}

export interface RequestOp {
  readonly requestRange?: RangeRequest;
  readonly requestPut?: PutRequest;
  readonly requestDeleteRange?: DeleteRangeRequest;
  readonly requestTxn?: TxnRequest;
}

export interface TxnRequest {
  readonly compare: readonly Compare[];
  readonly success: readonly RequestOp[];
  readonly failure: readonly RequestOp[];
}

export interface WatchCreateRequest extends Keys {
  readonly startRevision: bigint;
  readonly progressNotify: boolean;
  readonly filters: readonly Enum<'NOPUT' | 'NODELETE'>[];
  readonly prevKv: boolean;
  readonly watchId: bigint;
  readonly fragment: boolean;
}

export interface WatchRequest {
  readonly createRequest?: WatchCreateRequest;
  readonly cancelRequest?: { readonly watchId: bigint };
  readonly progressRequest?: object;
}

export interface LeaseRequest {
  readonly ID: bigint;
}

export interface Header {
  readonly clusterId?: bigint;
  readonly memberId?: bigint;
  readonly revision?: number;
  readonly raftTerm?: number;
}

export interface Response {
  readonly header: Header;
}

export interface RangeResponse extends Response {
  readonly kvs: readonly Entry[];
  readonly more: boolean;
  readonly count: number;
}

export interface PutResponse extends Response {
  readonly prevKv: Entry | undefined;
}

export interface DeleteRangeResponse extends Response {
  readonly deleted: number;
  readonly prevKvs: readonly Entry[];
}

export type ResponseOp =
  | { readonly responseRange: RangeResponse }
  | { readonly responsePut: PutResponse }
  | { readonly responseDeleteRange: DeleteRangeResponse }
  | { readonly responseTxn: TxnResponse };

export interface TxnResponse extends Response {
  readonly succeeded: boolean;
  readonly responses: readonly ResponseOp[];
}

export interface WatchEvent {
  readonly type: 'PUT' | 'DELETE';
  readonly kv: Entry;
  readonly prevKv: Entry | undefined;
}

export interface WatchResponse extends Partial<Response> {
  readonly watchId?: bigint;
  readonly created?: boolean;
  readonly canceled?: boolean;
  readonly compactRevision?: number;
  readonly cancelReason?: string;
  readonly fragment?: boolean;
  readonly events?: readonly WatchEvent[];
}

export interface LeaseResponse extends Response {
  readonly ID: bigint;
  readonly TTL: number;
  readonly grantedTTL?: number;
  readonly keys?: readonly Uint8Array[];
}
