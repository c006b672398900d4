package storage

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apiserver/pkg/apis/example"
	"k8s.io/apiserver/pkg/storage"
	"k8s.io/apiserver/pkg/storage/cacher"
)

// behindWatchCache gives the storage as kube-apiserver mostly uses it, once the cache is filled.
func (f *fixture) behindWatchCache(ctx context.Context, t *testing.T) storage.Interface {
	cache, err := cacher.NewCacherFromConfig(cacher.Config{
		Storage:             f.Interface,
		Versioner:           f.Versioner(),
		GroupResource:       pods,
		EventsHistoryWindow: cacher.DefaultEventFreshDuration,
		ResourcePrefix:      "/pods/",
		KeyFunc:             func(pod runtime.Object) (string, error) { return storage.NamespaceKeyFunc("/pods/", pod) },
		GetAttrsFunc:        storage.DefaultNamespaceScopedAttr,
		NewFunc:             func() runtime.Object { return &example.Pod{} },
		NewListFunc:         func() runtime.Object { return &example.PodList{} },
		Codec:               f.codec,
	})
	require.NoError(t, err)
	t.Cleanup(cache.Stop)
	require.NoError(t, cache.Wait(ctx))
	cached := cacher.NewCacheDelegator(cache, f.Interface)
	t.Cleanup(cached.Stop)
	return cached
}
