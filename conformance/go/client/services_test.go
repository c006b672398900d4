package client

import (
	"testing"

	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/client/v3/concurrency"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3election/v3electionpb"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3lock/v3lockpb"
	"google.golang.org/grpc/health/grpc_health_v1"

	"strongkv/conformance/target"
)

func TestLockServiceSharesItsQueueWithMutex(t *testing.T) {
	ctx, client, prefix := start(t)
	name, locks := prefix+"lock", v3lockpb.NewLockClient(client.ActiveConnection())
	request := func() *v3lockpb.LockRequest {
		return &v3lockpb.LockRequest{Name: []byte(name), Lease: int64(newSession(t, client).Lease())}
	}
	held := must(locks.Lock(ctx, request()))(t)
	mutex := concurrency.NewMutex(newSession(t, client), name)
	require.ErrorIs(t, mutex.TryLock(ctx), concurrency.ErrLocked)

	next := request()
	locked := inBackground(func() error {
		_, err := locks.Lock(ctx, next)
		return err
	})
	requireWaiting(ctx, t, client, name, locked)
	must(locks.Unlock(ctx, &v3lockpb.UnlockRequest{Key: held.Key}))(t)
	require.NoError(t, <-locked)
	require.ErrorIs(t, mutex.TryLock(ctx), concurrency.ErrLocked)
}

func TestElectionService(t *testing.T) {
	ctx, client, prefix := start(t)
	name, elections := prefix+"office", v3electionpb.NewElectionClient(client.ActiveConnection())
	candidate := func(value string) *v3electionpb.CampaignRequest {
		return &v3electionpb.CampaignRequest{Name: []byte(name), Lease: int64(newSession(t, client).Lease()), Value: []byte(value)}
	}
	office := &v3electionpb.LeaderRequest{Name: []byte(name)}
	_, err := elections.Leader(ctx, office)
	require.ErrorContains(t, err, concurrency.ErrElectionNoLeader.Error())

	first := must(elections.Campaign(ctx, candidate("first")))(t).Leader
	leaders := must(elections.Observe(ctx, office))(t)
	require.Equal(t, "first", string(must(leaders.Recv())(t).Kv.Value))
	second := candidate("second")
	elected := inBackground(func() error {
		_, err := elections.Campaign(ctx, second)
		return err
	})
	requireWaiting(ctx, t, client, name, elected)

	proclamation := &v3electionpb.ProclaimRequest{Leader: first, Value: []byte("still first")}
	must(elections.Proclaim(ctx, proclamation))(t)
	require.Equal(t, "still first", string(must(leaders.Recv())(t).Kv.Value))
	must(elections.Resign(ctx, &v3electionpb.ResignRequest{Leader: first}))(t)
	require.NoError(t, <-elected)
	require.Equal(t, "second", string(must(leaders.Recv())(t).Kv.Value))
	require.Equal(t, "second", string(must(elections.Leader(ctx, office))(t).Kv.Value))
	_, err = elections.Proclaim(ctx, proclamation)
	require.ErrorContains(t, err, concurrency.ErrElectionNotLeader.Error())
}

func TestHealthService(t *testing.T) {
	ctx, client, _ := start(t)
	health, request := grpc_health_v1.NewHealthClient(client.ActiveConnection()), &grpc_health_v1.HealthCheckRequest{}
	require.Equal(t, grpc_health_v1.HealthCheckResponse_SERVING, must(health.Check(ctx, request))(t).Status)
	changes := must(health.Watch(ctx, request))(t)
	require.Equal(t, grpc_health_v1.HealthCheckResponse_SERVING, must(changes.Recv())(t).Status)
}

func TestEndpointsFromTheMemberList(t *testing.T) {
	ctx, client, key := start(t)
	require.NoError(t, client.Sync(ctx))
	require.Subset(t, target.Config(t).Endpoints, client.Endpoints())
	revision := must(client.Put(ctx, key, ""))(t).Header.Revision
	status := must(client.Status(ctx, client.Endpoints()[0]))(t)
	require.GreaterOrEqual(t, status.Header.Revision, revision)
	require.NotZero(t, status.Leader)
}

func TestPasswordWhileAuthenticationIsOff(t *testing.T) {
	ctx, config := target.Context(t), target.Config(t)
	config.Username, config.Password = "nobody", "needless"
	client := connect(t, config)
	must(client.Put(ctx, t.Name(), "written"))(t)
	require.Equal(t, []string{"written"}, valuesOf(must(client.Get(ctx, t.Name()))(t).Kvs))
}
