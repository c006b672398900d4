// Breaks of the rules by which replicas agree on one block for each height.
import { consensus, edit, type Mutant } from './mutant.js';
import { lyingSenders, oneLiar, powerCuts, tactics } from './scenarios.js';

/** One replica alone learns of a decision as the view ends, and the next sender lies too. */
const AMBUSH = { ambush: 1, endorse: 0, flatter: 0, move: 0.3 };

/** An epoch's first block has no active group, so these need more. */
const LONGER = { callsPerClient: 6, stormMs: 1500 };
const TWO_CERTIFICATES = ['two certificates in one instance', 'fork'] as const;

export const AGREEMENT_MUTANTS: readonly Mutant[] = [
  {
    name: 'early quorum lowered to Q',
    edits: edit('wire/src/cluster/cluster', 'Math.max(n - t, Math.floor((n + t) / 2) + 1)', 'n - t'),
    where: lyingSenders(1, { equivocate: 1 }),
  },
  {
    name: 'an active group that its own block names',
    edits: [
      ...consensus(
        'broadcast-instance',
        'const group = this.activeGroup;',
        'const named = this.blocks[0]?.header.nextActiveGroup; const group = named && [...named];',
      ),
      // Or the run would end when a peer takes such a certificate for a lie.
      ...consensus('instance-driver', "this.broadcast.announce({ type: 'decided', ...decision });", ';'),
    ],
    where: lyingSenders(1, { equivocate: 1 }),
    caughtAs: ['fork'],
  },
  {
    name: 'an active group of Q − 1',
    edits: edit('wire/src/protocol/active-group', 'return cluster.quorums.full;', 'return cluster.quorums.full - 1;'),
    where: lyingSenders(2, { equivocate: 0.5 }, LONGER),
    caughtAs: TWO_CERTIFICATES,
  },
  {
    name: 'E endorsements that count beside an active group',
    edits: edit('wire/src/protocol/active-group', 'Math.max(quorums.early, 2 * faults + 1)', 'quorums.early'),
    where: lyingSenders(2, { equivocate: 0.5 }, LONGER),
    caughtAs: TWO_CERTIFICATES,
  },
  {
    name: 'no relay',
    edits: consensus('broadcast-instance', "this.announce({ type: 'relay'", "void ({ type: 'relay'"),
    where: lyingSenders(1, { equivocate: 1 }),
  },
  {
    name: 'a wait of Δ before deciding',
    edits: consensus(
      'broadcast-instance',
      '(this.dolevStrong.phases - 1) * this.context.timing.phaseMs',
      'this.context.cluster.deltaMs',
    ),
    where: lyingSenders(2, { equivocate: 1, endorse: 0, flatter: 0 }),
  },
  {
    name: 'no quiet time',
    edits: consensus('timing', 'quietMs: 2 * deltaMs', 'quietMs: 0'),
    where: lyingSenders(2, AMBUSH),
  },
  {
    name: 'no lock check',
    edits: consensus(
      'block-validator',
      "return this.refuse('locked elsewhere', 'we are locked on another block');",
      ';',
    ),
    where: lyingSenders(2, AMBUSH),
  },
  {
    name: 'locks not sent on',
    edits: consensus('consensus', 'this.context.broadcast(lockMessage);', ';'),
    where: lyingSenders(2, AMBUSH),
  },
  {
    name: 'a commit vote in an old view',
    edits: consensus(
      'consensus',
      'this.hardState.takeLock({ certificate, block });',
      `this.hardState.takeLock({ certificate, block });
       new this.driver.broadcast.constructor(this.context, certificate.statement.instance).vote('COMMIT', block.hash);`,
    ),
    where: lyingSenders(2, AMBUSH),
  },
  {
    name: 'no horizon',
    edits: consensus('hard-state', 'this.height <= this.atRestart.horizon', 'false'),
    where: powerCuts([0, 1, 2], 'before a sync ends'),
  },
  {
    name: 'a lock that is not synced',
    edits: consensus(
      'hard-state',
      'horizon: this.height + 1 }, isStored ? undefined : block, true)',
      'horizon: this.record.horizon }, isStored ? undefined : block, false)',
    ),
    where: powerCuts([0, 1, 2], 'before a sync ends'),
  },
  {
    name: "members' signatures that are not checked",
    edits: edit('wire/src/protocol/certificates', 'this.verify(member.publicKey, message, value)', 'true'),
    where: oneLiar({ moves: ['forgeCommit'] }),
  },
  {
    name: 'a justification that is not checked',
    edits: consensus(
      'instance-driver',
      'this.context.verifier.isDecision(certificate, this.hardState.activeGroup));',
      'true);',
    ),
    where: lyingSenders(3, { ...AMBUSH, justifyFalsely: 1, moves: ['hangUp'] }),
  },
  {
    name: 'two countersignatures taken for evidence',
    edits: consensus('vote-keeper', "kind !== 'COUNTERSIGN'", 'true'),
    where: lyingSenders(2, { equivocate: 1, flaw: 1, flaws: ['otherDigest'] }),
  },
  {
    name: 'a relay that a replica signs again after a restart',
    edits: consensus('broadcast-instance', 'if (isNew)', 'if (true)'),
    where: powerCuts([1], 'before a sync ends', {
      earlyStop: false,
      replicas: 4,
      liars: [0],
      tactics: tactics({ flatter: 0, moves: ['replay'] }),
    }),
  },
  {
    name: 'complaints of another view that count',
    edits: consensus('view', 'complaint.view !== this.number', 'false'),
    where: lyingSenders(2, { equivocate: 1, moves: ['hangUp', 'replay'], move: 1 }),
  },
  {
    name: 'complaints that are not checked',
    edits: consensus('view', 'this.context.verifier.isComplaint(complaint, 1)', 'true'),
    where: oneLiar({ moves: ['forgeComplaints'] }),
  },
];
