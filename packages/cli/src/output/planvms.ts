/** Always quoted, since YAML's versions disagree on what `on`, `1:30` or `e1` is. What cannot be seen is escaped. */
const quoted = (text: string): string =>
  JSON.stringify(text).replace(
    /[\p{Cc}\u2028-\u202E\u2066-\u2069\uFEFF\uFFFE\uFFFF]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );

/** The lines of a PlanVMs list in YAML. */
export function planVmsLines(vms: { name: string; id: string }[]): string[] {
  if (vms.length === 0) return ['[]'];
  return vms.flatMap(({ name, id }) => [`- name: ${quoted(name)}`, `  id: ${quoted(id)}`]);
}
