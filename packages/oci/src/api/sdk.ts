/**
 * The SDK takes half a second to load, so each part is loaded when it is first used, and by its client's module,
 * which leaves out the hundreds of request modules.
 */

function once<T>(load: () => Promise<T>): () => Promise<T> {
  let loading: Promise<T> | undefined;
  return () => (loading ??= load());
}

type Loader<T> = () => Promise<T>;

export const loadCommon: Loader<typeof import('oci-common')> = once(() => import('oci-common'));
export const loadCore: Loader<typeof import('oci-core/lib/client.js')> = once(
  () => import('oci-core/lib/client.js'),
);
export const loadIdentity: Loader<typeof import('oci-identity/lib/client.js')> = once(
  () => import('oci-identity/lib/client.js'),
);
export const loadObjectStorage: Loader<typeof import('oci-objectstorage/lib/client.js')> = once(
  () => import('oci-objectstorage/lib/client.js'),
);
export const loadWorkRequests: Loader<typeof import('oci-workrequests/lib/client.js')> = once(
  () => import('oci-workrequests/lib/client.js'),
);

/** A member of one of the SDK's enums, by its value. The compiler checks it, and nothing is loaded for it. */
export const member = <Enum extends string>(value: `${NoInfer<Enum>}`): Enum => value as Enum;
