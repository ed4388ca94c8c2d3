/** @type {HTMLFormElement} */ (document.getElementById('depart')).submit();
