/** Written XML, a line each. */
export type XmlLines = string[];

function escapeXml(text: string | number): string {
  // XML cannot hold the other control characters in any form.
  return String(text)
    .replace(/(?![\t\n\r])[\p{Cc}\p{Cs}\uFFFE\uFFFF]/gu, '')
    .replace(/[&<>"'\t\n\r]/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** Writes an element, with its attributes and text escaped. Children that are `false` are left out. */
export function element(
  name: string,
  attributes: Record<string, string | number> = {},
  content: string | number | (XmlLines | false)[] = [],
): XmlLines {
  const start =
    name +
    Object.entries(attributes)
      .map(([key, value]) => ` ${key}="${escapeXml(value)}"`)
      .join('');
  if (!Array.isArray(content)) return [`<${start}>${escapeXml(content)}</${name}>`];
  const children = content.flatMap((child) => child || []);
  return children.length === 0
    ? [`<${start}/>`]
    : [`<${start}>`, ...children.map((line) => `  ${line}`), `</${name}>`];
}
