declare global {
  /** Merges with the full type of Node or the DOM, and stands in for it in a project that has neither. */
  interface AbortSignal {
    readonly aborted: boolean;
  }

  /** Likewise, for a project without the library `ESNext.Disposable`. */
  interface SymbolConstructor {
    readonly asyncDispose: unique symbol;
  }
}

/** With `await using`, it is closed, released or revoked at the end of its block. That never throws. */
export interface Scoped {
  [Symbol.asyncDispose](): Promise<void>;
}

/** A string stands for its UTF-8 bytes. */
export type Bytes = string | Uint8Array;

export type Json = null | boolean | number | string | readonly Json[] | { readonly [field: string]: Json };

/** The parsed JSON of `cluster.json`. */
export interface ClusterFile {
  readonly format: string;
  readonly version: number;
  readonly id: string;
}

/** The parsed JSON of a key file. */
export interface KeyFile {
  readonly format: string;
  readonly version: number;
  readonly publicKey: string;
  readonly secretKey: string;
}

/** A `URL` with the scheme `file:`. */
export interface FileUrl {
  readonly href: string;
  readonly protocol: string;
}

export interface WaitOptions {
  readonly signal?: AbortSignal | undefined;
  readonly timeoutMs?: number | undefined;
}

export interface ConnectOptions extends WaitOptions {
  /**
   * The path or URL of the cluster file, or its JSON: as text, in base64 or parsed. If it is left out, it is
   * `$STRONGKV_CLUSTER`, or else that of the nearest dev cluster. A browser takes only JSON, here and in `key`.
   */
  readonly cluster: string | FileUrl | ClusterFile;
  /** A key file, in the same forms. If it is left out, it is `$STRONGKV_KEY`, or else the dev cluster's admin key. */
  readonly key: string | FileUrl | KeyFile;
  /** For connecting, and the default of every call. Unless set, 10 s or enough for a failover. */
  readonly timeoutMs?: number | undefined;
  /** False returns at once, and connects in the background. */
  readonly waitForQuorum?: boolean | undefined;
}

export interface CallOptions extends WaitOptions {
  /** Is given the signed proof of each answer, before the call returns or throws. */
  readonly onReceipt?: ((receipt: Receipt) => void) | undefined;
}

export interface Revised {
  /** The store's revision after the call. */
  readonly revision: number;
}

/** One request and its answer, signed by a majority. It is plain JSON, with bytes in hexadecimal. */
export interface Receipt {
  readonly format: string;
  readonly version: number;
  readonly request: string;
  readonly requestSignature: string;
  readonly ordered: boolean;
  readonly epoch: number;
  readonly height: number;
  readonly outcomes: string;
  readonly signatures: readonly {
    readonly replica: string;
    readonly path: readonly { readonly sibling: string; readonly siblingIsLeft: boolean }[];
    readonly signature: string;
  }[];
}

export interface VerifiedReceipt extends Revised {
  /** The public key that asked. */
  readonly client: string;
  readonly signers: string[];
  readonly epoch: number;
  readonly height: number;
  /** The command and its result. Bytes are shown as text if they are UTF-8, and otherwise as `{ hex }`. */
  readonly asked: { readonly [field: string]: Json };
  readonly answered: { readonly [field: string]: Json };
}
