// What a test may ask of the store that it runs against, whichever that is.

export interface StoreOptions {
  /** Asks for a store that bears `killLeader`. */
  readonly losesLeader?: boolean;
  /** Between the progress notices to a quiet watch, such as `1s`. */
  readonly progressInterval?: string;
  /** The gateway's key may write there and do nothing else. Otherwise it is an admin's. */
  readonly prefix?: string;
}

export interface Login {
  readonly name: string;
  readonly password: string;
}

export interface Store {
  readonly urls: readonly string[];
  /** Kills etcd's leader or strongkv's sender, and waits for another to take its place. */
  killLeader(): Promise<void>;
  /** Gives a URL that serves this user and nobody else. It may close `urls` to others too. */
  requireLogin(login: Login): Promise<string>;
}
