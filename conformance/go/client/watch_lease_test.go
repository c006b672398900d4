package client

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// nextEvents gives at least so many events, each as "TYPE previous>value".
func nextEvents(t *testing.T, watch clientv3.WatchChan, count int) (events []string) {
	t.Helper()
	for len(events) < count {
		response, isOpen := <-watch
		require.True(t, isOpen, "the watch ended after %v", events)
		require.NoError(t, response.Err())
		for _, event := range response.Events {
			events = append(events, fmt.Sprintf("%s %s>%s", event.Type, event.PrevKv.GetValue(), event.Kv.Value))
		}
	}
	return events
}

func TestWatchPastAndPresent(t *testing.T) {
	ctx, client, prefix := start(t)
	from := must(client.Put(ctx, prefix+"key", "a"))(t).Header.Revision
	watch := client.Watch(ctx, prefix, clientv3.WithPrefix(), clientv3.WithRev(from), clientv3.WithPrevKV())
	must(client.Put(ctx, prefix+"key", "b"))(t)
	must(client.Delete(ctx, prefix+"key"))(t)
	require.Equal(t, []string{"PUT >a", "PUT a>b", "DELETE b>"}, nextEvents(t, watch, 3))
}

func TestWatchProgress(t *testing.T) {
	ctx, client, prefix := start(t)
	watch := client.Watch(ctx, prefix+"quiet", clientv3.WithCreatedNotify())
	require.True(t, (<-watch).Created)
	revision := must(client.Put(ctx, prefix+"other", ""))(t).Header.Revision
	require.NoError(t, client.RequestProgress(ctx))
	notice := <-watch
	require.True(t, notice.IsProgressNotify())
	require.GreaterOrEqual(t, notice.Header.Revision, revision)
}

func TestLeaseRevoke(t *testing.T) {
	ctx, client, key := start(t)
	lease := must(client.Grant(ctx, 600))(t).ID
	must(client.Put(ctx, key, "held", clientv3.WithLease(lease)))(t)
	status := must(client.TimeToLive(ctx, lease, clientv3.WithAttachedKeys()))(t)
	require.EqualValues(t, 600, status.GrantedTTL)
	require.Equal(t, [][]byte{[]byte(key)}, status.Keys)
	require.Contains(t, must(client.Leases(ctx))(t).Leases, clientv3.LeaseStatus{ID: lease})

	must(client.Revoke(ctx, lease))(t)
	require.Empty(t, must(client.Get(ctx, key))(t).Kvs)
	_, err := client.KeepAliveOnce(ctx, lease)
	require.ErrorIs(t, err, rpctypes.ErrLeaseNotFound)
}

func TestRenewedLeaseOutlivesALongerOne(t *testing.T) {
	ctx, client, prefix := start(t)
	renewed, left := must(client.Grant(ctx, 8))(t).ID, must(client.Grant(ctx, 12))(t).ID
	must(client.KeepAlive(ctx, renewed))(t)
	must(client.Put(ctx, prefix+"renewed", "renewed", clientv3.WithLease(renewed)))(t)
	from := must(client.Put(ctx, prefix+"left", "left", clientv3.WithLease(left)))(t).Header.Revision + 1
	watch := client.Watch(ctx, prefix, clientv3.WithPrefix(), clientv3.WithRev(from), clientv3.WithPrevKV())
	require.Equal(t, []string{"DELETE left>"}, nextEvents(t, watch, 1))
	require.Equal(t, []string{"renewed"}, valuesOf(must(client.Get(ctx, prefix, clientv3.WithPrefix()))(t).Kvs))
	must(client.Revoke(ctx, renewed))(t)
}
