const link = /** @type {HTMLAnchorElement} */ (document.getElementById('continue'));
location.replace(link.href + encodeURIComponent(location.hash));
