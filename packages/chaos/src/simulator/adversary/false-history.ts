// Blocks and commits that the keys of a finished epoch could sign in place of the true ones.
import { executeBlock, genesisRows, loadHead } from '@strongkv/state';
import { MemoryStore, runToEnd } from '@strongkv/storage';
import {
  type Block,
  Body,
  type Commit,
  type Evidence,
  type Header,
  makeBlock,
  type Signer,
  type Statement,
  statementBytes,
  toHex,
} from '@strongkv/wire';
import { clusterIn, type World } from '../world.js';
import type { MessageArchive } from './message-archive.js';

export interface CommittedBlock {
  readonly commit: Commit;
  readonly block: Block;
}

export class FalseHistory {
  /** By height, as honest replicas executed them. */
  private readonly truth = new Map<number, CommittedBlock>();
  /** By their first height. */
  private readonly branches = new Map<number, CommittedBlock[]>();
  private readonly forgedHashes = new Set<string>();

  constructor(
    private readonly world: World,
    private readonly archive: MessageArchive,
  ) {}

  onExecuted(commit: Commit): void {
    const block = this.archive.blockOf(commit.certificate.statement);
    if (block) this.truth.set(block.header.height, { commit, block });
  }

  trueAt(height: number): CommittedBlock | undefined {
    return this.truth.get(height);
  }

  /** Such evidence is true, whoever it names: the key did sign both. */
  isSourceOf({ first, second }: Evidence): boolean {
    return [first, second].some(({ statement }) => this.forgedHashes.has(toHex(statement.hash)));
  }

  /** From this height to the end of its epoch, with the parents and digests that execution will give. */
  branchAt(firstHeight: number): CommittedBlock[] {
    const branch = this.branches.get(firstHeight) ?? this.growBranch(firstHeight);
    if (branch.at(-1)?.block.header.nextSettings) this.branches.set(firstHeight, branch);
    return branch;
  }

  /** One block that differs from the true one in these fields. */
  altered({ commit, block }: CommittedBlock, fields: Partial<Header>): CommittedBlock {
    const { requests } = Body.decode(block.encoded.body);
    const rival = makeBlock({ ...block.header, timeMs: block.header.timeMs + 1, ...fields }, requests.slice(1));
    return { block: rival, commit: this.certify(commit.certificate.statement, rival.hash, rival.encoded.header) };
  }

  /** Signed by every member of the statement's epoch. */
  certify({ instance }: Statement, hash: Uint8Array, header: Uint8Array): Commit {
    const { cluster, signers } = this.world;
    const statement: Statement = { kind: 'COMMIT', instance, hash };
    const bytes = statementBytes(cluster.id, statement);
    const signatures = clusterIn(this.world, instance).memberNumbers.map((replicaNumber, signer) => {
      return { signer, value: (signers[replicaNumber] as Signer).sign(bytes) };
    });
    this.forgedHashes.add(toHex(hash));
    return { certificate: { statement, signatures }, header };
  }

  private growBranch(firstHeight: number): CommittedBlock[] {
    const { cluster, backup } = this.world;
    const restored = backup && new Map(backup.rowsFor(cluster).map(({ key, value }) => [key, value]));
    const store = new MemoryStore({ schedule: () => {}, initialRows: restored ?? genesisRows(cluster) });
    const branch: CommittedBlock[] = [];
    let head = runToEnd(loadHead(), store);
    for (let real = this.truth.get(1); real; real = this.truth.get(head.height + 1)) {
      const isFalse = real.block.header.height >= firstHeight;
      const next = isFalse ? this.altered(real, { parentHash: head.blockHash, parentDigest: head.digest }) : real;
      if (isFalse) branch.push(next);
      if (isFalse && next.block.header.nextSettings) break;
      const execution = runToEnd(executeBlock(clusterIn(this.world, head), head, next.block), store);
      store.write(execution.writes);
      head = execution.head;
    }
    return branch;
  }
}
