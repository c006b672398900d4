package client

import (
	"context"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"
	"golang.org/x/sync/errgroup"

	"strongkv/conformance/target"
)

const contenders, turns = 6, 10

func newSession(t *testing.T, client *clientv3.Client) *concurrency.Session {
	session := must(concurrency.NewSession(client))(t)
	t.Cleanup(func() { session.Close() })
	return session
}

// inBackground gives the outcome of a call that is expected to wait.
func inBackground(call func() error) <-chan error {
	outcome := make(chan error, 1)
	go func() { outcome <- call() }()
	return outcome
}

// requireWaiting checks that a second contender has joined the queue, and has not been let through.
func requireWaiting(ctx context.Context, t *testing.T, client *clientv3.Client, name string, outcome <-chan error) {
	t.Helper()
	for must(client.Get(ctx, name+"/", clientv3.WithPrefix()))(t).Count < 2 && len(outcome) == 0 {
		time.Sleep(20 * time.Millisecond)
	}
	require.Never(t, func() bool { return len(outcome) > 0 }, time.Second, 20*time.Millisecond)
}

// increment loses counts unless something keeps its callers apart.
func increment(ctx context.Context, client *clientv3.Client, key string) error {
	answer, err := client.Get(ctx, key)
	if err == nil {
		_, err = client.Put(ctx, key, added(string(answer.Kvs[0].Value), 1))
	}
	return err
}

func added(number string, change int) string {
	value, _ := strconv.Atoi(number)
	return strconv.Itoa(value + change)
}

func TestMutexGuardsACounter(t *testing.T) {
	ctx, client, prefix := start(t)
	must(client.Put(ctx, prefix+"count", "0"))(t)
	group, groupCtx := errgroup.WithContext(ctx)
	for range contenders {
		own := connect(t, target.Config(t))
		mutex := concurrency.NewMutex(newSession(t, own), prefix+"lock")
		group.Go(func() error {
			for range turns {
				if err := mutex.Lock(groupCtx); err != nil {
					return err
				}
				if err := increment(groupCtx, own, prefix+"count"); err != nil {
					return err
				}
				if err := mutex.Unlock(groupCtx); err != nil {
					return err
				}
			}
			return nil
		})
	}
	require.NoError(t, group.Wait())
	require.Equal(t, []string{strconv.Itoa(contenders * turns)}, valuesOf(must(client.Get(ctx, prefix+"count"))(t).Kvs))
}

func TestMutexPassesOnWhenItsSessionEnds(t *testing.T) {
	ctx, client, prefix := start(t)
	name, holder := prefix+"lock", newSession(t, client)
	require.NoError(t, concurrency.NewMutex(holder, name).Lock(ctx))
	next := concurrency.NewMutex(newSession(t, client), name)
	require.ErrorIs(t, next.TryLock(ctx), concurrency.ErrLocked)
	locked := inBackground(func() error { return next.Lock(ctx) })
	requireWaiting(ctx, t, client, name, locked)
	require.NoError(t, holder.Close())
	require.NoError(t, <-locked)
}

func TestElection(t *testing.T) {
	ctx, client, prefix := start(t)
	name := prefix + "office"
	first, second := concurrency.NewElection(newSession(t, client), name), concurrency.NewElection(newSession(t, client), name)
	_, err := first.Leader(ctx)
	require.ErrorIs(t, err, concurrency.ErrElectionNoLeader)

	require.NoError(t, first.Campaign(ctx, "first"))
	leaders := concurrency.NewElection(newSession(t, client), name).Observe(ctx)
	require.Equal(t, []string{"first"}, valuesOf((<-leaders).Kvs))
	elected := inBackground(func() error { return second.Campaign(ctx, "second") })
	requireWaiting(ctx, t, client, name, elected)
	require.NoError(t, first.Proclaim(ctx, "still first"))
	require.Equal(t, []string{"still first"}, valuesOf((<-leaders).Kvs))
	require.NoError(t, first.Resign(ctx))
	require.NoError(t, <-elected)
	require.Equal(t, []string{"second"}, valuesOf((<-leaders).Kvs))
}

func TestSTMLosesNoTransfer(t *testing.T) {
	levels := map[string]concurrency.Isolation{
		"snapshot":     concurrency.SerializableSnapshot,
		"serializable": concurrency.Serializable,
		"repeatable":   concurrency.RepeatableReads,
	}
	for name, level := range levels {
		t.Run(name, func(t *testing.T) {
			ctx, client, prefix := start(t)
			transfer := func(stm concurrency.STM) error {
				stm.Put(prefix+"from", added(stm.Get(prefix+"from"), -1))
				stm.Put(prefix+"to", added(stm.Get(prefix+"to"), 1))
				return nil
			}
			var group errgroup.Group
			group.SetLimit(contenders)
			for range contenders * turns {
				group.Go(func() error {
					_, err := concurrency.NewSTM(client, transfer, concurrency.WithIsolation(level), concurrency.WithAbortContext(ctx))
					return err
				})
			}
			require.NoError(t, group.Wait())
			balances := valuesOf(must(client.Get(ctx, prefix, clientv3.WithPrefix()))(t).Kvs)
			require.Equal(t, []string{strconv.Itoa(-contenders * turns), strconv.Itoa(contenders * turns)}, balances)
		})
	}
}
