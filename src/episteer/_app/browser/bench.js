// What the editor and the sheets of one tab share, and the browser's own copy of keystrokes still on their way.

// `revision` counts the changes to the text. A result holds only for the revision that the server names.
export const bench = Object.assign(new EventTarget(), { revision: 0, hasMistakes: false });
// The answer that carries these to the server has to fit in one message.
const MOST_RECOVERED = 200_000;

export function changed(changes) {
  Object.assign(bench, changes).dispatchEvent(new Event("change"));
}

// Storage can be full or forbidden. The server's copy then has to do.
export function stored(action) {
  try {
    return action(localStorage);
  } catch {
    return undefined;
  }
}

export function arrive(prefix) {
  const texts = {};
  let room = MOST_RECOVERED;
  for (const [key, text] of stored(Object.entries) ?? []) {
    if (key.startsWith(prefix) && text.length <= room) {
      texts[key.slice(prefix.length)] = text.toWellFormed?.() ?? text;
      room -= text.length;
    }
  }
  return { texts, language: navigator.language ?? "" };
}

export function settle(prefix, recovered, desk, language) {
  for (const key of recovered) stored((storage) => storage.removeItem(prefix + key));
  history.replaceState(null, "", addressOf(desk));
  document.documentElement.lang = language;
}

export function goTo(desk) {
  location.assign(addressOf(desk));
}

function addressOf(desk) {
  const address = new URL(location.href);
  address.searchParams.set("desk", desk);
  return address;
}

// Strings among the children become text, never markup.
export function make(tag, properties = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name.includes("-") || name === "role") element.setAttribute(name, value);
    else element[name] = value;
  }
  element.append(...children.filter((child) => child != null && child !== false));
  return element;
}
