// Package client runs etcd's Go client, its concurrency package and its generated gRPC clients.
package client

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"strongkv/conformance/target"
)

// start gives a client, and a prefix that is the test's own.
func start(t *testing.T) (context.Context, *clientv3.Client, string) {
	return target.Context(t), connect(t, target.Config(t)), t.Name() + "/"
}

func connect(t *testing.T, config clientv3.Config) *clientv3.Client {
	client, err := clientv3.New(config)
	require.NoError(t, err)
	t.Cleanup(func() { client.Close() })
	return client
}

// must gives the answer of a call that has to succeed, as in must(client.Get(ctx, key))(t).
func must[Answer any](answer Answer, err error) func(*testing.T) Answer {
	return func(t *testing.T) Answer {
		t.Helper()
		require.NoError(t, err)
		return answer
	}
}

func valuesOf(entries []*mvccpb.KeyValue) []string {
	values := []string{}
	for _, entry := range entries {
		values = append(values, string(entry.Value))
	}
	return values
}
