import type { XmlTag } from '@drover/core/xml';

/** Makes the tags of all OVF versions and vendors read alike. */
export function evenOutTag({ name, attributes }: XmlTag): XmlTag {
  const all = Object.entries(attributes);
  // `ovf:id` wins over a vendor's `vmw:id`.
  const ordered = [...all.filter(([key]) => key.startsWith('ovf:')), ...all];
  // OVF 0.9 writes <Section xsi:type="ovf:DiskSection_Type"> where later versions write <DiskSection>.
  const typed = /(^|:)(section|content)$/i.test(name)
    ? ordered.find(([key]) => /(^|:)type$/i.test(key))
    : undefined;
  return { name: typed?.[1].replace(/_Type$/i, '') ?? name, attributes: Object.fromEntries(ordered) };
}
