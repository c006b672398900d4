package client

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

func TestPutGetDelete(t *testing.T) {
	ctx, client, key := start(t)
	first := must(client.Put(ctx, key, "one"))(t).Header.Revision
	second := must(client.Put(ctx, key, "two", clientv3.WithPrevKV()))(t)
	require.Equal(t, "one", string(second.PrevKv.Value))

	entry := must(client.Get(ctx, key))(t).Kvs[0]
	require.Equal(t, []int64{first, second.Header.Revision, 2}, []int64{entry.CreateRevision, entry.ModRevision, entry.Version})
	require.Equal(t, []string{"one"}, valuesOf(must(client.Get(ctx, key, clientv3.WithRev(first)))(t).Kvs))
	require.Equal(t, []string{"two"}, valuesOf(must(client.Delete(ctx, key, clientv3.WithPrevKV()))(t).PrevKvs))
	require.Empty(t, must(client.Get(ctx, key))(t).Kvs)
}

func TestSortedRange(t *testing.T) {
	ctx, client, prefix := start(t)
	for index, value := range []string{"b", "c", "a"} {
		must(client.Put(ctx, fmt.Sprint(prefix, index), value))(t)
	}
	descending := clientv3.WithSort(clientv3.SortByValue, clientv3.SortDescend)
	page := must(client.Get(ctx, prefix, clientv3.WithPrefix(), descending, clientv3.WithLimit(2)))(t)
	require.Equal(t, []string{"c", "b"}, valuesOf(page.Kvs))
	require.True(t, page.More)
	require.EqualValues(t, 3, page.Count)
}

func TestTxn(t *testing.T) {
	ctx, client, key := start(t)
	create := func(value string) *clientv3.TxnResponse {
		isAbsent := clientv3.Compare(clientv3.CreateRevision(key), "=", 0)
		return must(client.Txn(ctx).If(isAbsent).Then(clientv3.OpPut(key, value)).Else(clientv3.OpGet(key)).Commit())(t)
	}
	require.True(t, create("first").Succeeded)
	second := create("second")
	require.False(t, second.Succeeded)
	require.Equal(t, []string{"first"}, valuesOf(second.Responses[0].GetResponseRange().Kvs))
}

func TestGetStream(t *testing.T) {
	ctx, client, prefix := start(t)
	// Six megabytes, so that either store needs several chunks.
	var values []string
	for index := range 300 {
		values = append(values, fmt.Sprint(index, strings.Repeat(".", 20_000)))
		must(client.Put(ctx, fmt.Sprintf("%s%03d", prefix, index), values[index]))(t)
	}
	var streamed []*mvccpb.KeyValue
	chunks := 0
	for chunk := range must(client.GetStream(ctx, prefix, clientv3.WithPrefix()))(t) {
		require.NoError(t, chunk.Err())
		streamed = append(streamed, chunk.Kvs...)
		chunks++
	}
	require.Greater(t, chunks, 1)
	require.Equal(t, values, valuesOf(streamed))

	limited := must(client.GetStream(ctx, prefix, clientv3.WithPrefix(), clientv3.WithLimit(120)))(t)
	page := must(clientv3.GetStreamToGetResponse(limited))(t)
	require.Equal(t, values[:120], valuesOf(page.Kvs))
	require.True(t, page.More)
	require.EqualValues(t, len(values), page.Count)
}

func TestCompact(t *testing.T) {
	ctx, client, key := start(t)
	old := must(client.Put(ctx, key, "old"))(t).Header.Revision
	latest := must(client.Put(ctx, key, "latest"))(t).Header.Revision
	must(client.Compact(ctx, latest))(t)

	_, err := client.Get(ctx, key, clientv3.WithRev(old))
	require.ErrorIs(t, err, rpctypes.ErrCompacted)
	_, err = client.Get(ctx, key, clientv3.WithRev(latest+1000))
	require.ErrorIs(t, err, rpctypes.ErrFutureRev)
	ended := <-client.Watch(ctx, key, clientv3.WithRev(old))
	require.ErrorIs(t, ended.Err(), rpctypes.ErrCompacted)
	require.Equal(t, latest, ended.CompactRevision)
}
